"""Timing and memory, on one thread and after warm-up."""

import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import tracemalloc
from dataclasses import dataclass
from pathlib import Path

import numpy as np

REPEATS = 3


class PeerMissing(Exception):
    """An optional peer is not installed."""


@dataclass(frozen=True)
class Measurement:
    seconds: float
    megabytes: float
    value: object


def measure(job, repeats=REPEATS):
    """The median processor time of `job`. A first run warms up, and a second traces the memory."""
    job()
    tracemalloc.start()
    value = job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return Measurement(np.median([seconds(job) for _ in range(repeats)]), peak / 1e6, value)


def seconds(job, clock=time.process_time):
    start = clock()
    job()
    return clock() - start


def in_fresh_process(setup, statement, check="''", environment=None):
    """Time one statement in a new interpreter. The memory is that of the whole process."""
    program = "\n".join(
        [
            "import resource, sys, time, warnings; warnings.simplefilter('ignore')",
            textwrap.dedent(setup),
            f"start = time.process_time(); {statement}; took = time.process_time() - start",
            "peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss",
            "peak *= 1 if sys.platform == 'darwin' else 1024",
            f"print(took, peak / 1e6, {check}, sep='|')",
        ]
    )
    # The shell's fork keeps our own peak memory out of the child's count.
    command = ["sh", "-c", '"$0" -c "$1"; exit $?', sys.executable, program]
    done = subprocess.run(command, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    took, megabytes, value = done.stdout.strip().split("|")
    return Measurement(float(took), float(megabytes), value)


def measure_in_r(package, matrix, call, extract, repeats=REPEATS):
    """The median time of the R `call` on the matrix `x`, and `extract` of its value `fit`.

    With no `repeats`, the time is that of the first run.
    """
    probe = ["Rscript", "-e", f"library({package})"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        raise PeerMissing(f"the R package {package} is not installed")
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "x.txt"), matrix)
        program = f"""
            suppressMessages(library({package})); x <- as.matrix(read.table("x.txt"))
            run <- function() {{ set.seed(1); {call} }}
            invisible(gc(reset = TRUE)); before <- sum(gc()[, 2])
            took <- sum(system.time(fit <- run())[1:2])
            peak <- sum(gc()[, 6]) - before
            if ({repeats}) took <- median(replicate({repeats}, sum(system.time(run())[1:2])))
            write.table({extract}, "value.txt", row.names = FALSE, col.names = FALSE)
            cat(took, peak)"""
        done = subprocess.run(
            ["Rscript", "-e", program], cwd=folder, stdout=subprocess.PIPE, text=True, check=True
        )
        took, megabytes = map(float, done.stdout.split()[-2:])
        return Measurement(took, megabytes, np.loadtxt(Path(folder, "value.txt")))
