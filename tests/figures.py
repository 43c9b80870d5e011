"""Rerun the replications and benchmarks, and write their tables into the manual.

A page names each command in a comment, and its output follows:

    <!-- measure: replication.sced --replicates 20 -->
    ...
    <!-- measured: 1a2b3c4d, 93 s -->

The last line holds a fingerprint of the code that made the table, so a run that was stopped goes on
where it ended. DATA in a command stands for the folder of real data. After "measure alone", nothing
else runs beside it.
"""

import argparse
import ast
import hashlib
import os
import re
import shlex
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path

from tests.replication.harness import MISSED

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?P<head><!-- measure(?P<alone> alone)?: (?P<command>.+?) -->\n)(?s:.*?)"
    r"<!-- measured(?:: (?P<fingerprint>\w+), (?P<seconds>\d+) s)? -->"
)
VERDICT = re.compile(r"^(met|MISSED) +(.+): (\S+) \(wanted (.+)\)$", re.M)
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Job:
    page: Path
    command: str
    alone: bool
    seconds: int  # Of its last run.
    stored: str | None
    fingerprint: str


def code_of(path):
    """Without comments and docstrings, which change no figure."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return ast.unparse(tree)


def scripts(module, root, found):
    """Add to `found` the file of a module under tests/, and those that it imports from there."""
    path = root.joinpath(*module.split("."))
    for file in {path.with_suffix(".py"), path / "__main__.py"} - found:
        if module.startswith("tests.") and file.exists():
            found.add(file)
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                if isinstance(node, ast.ImportFrom):
                    for name in [node.module, *(f"{node.module}.{n.name}" for n in node.names)]:
                        scripts(name, root, found)
    return found


def jobs(root):
    package = "".join(map(code_of, sorted(root.glob("semistat/**/*.py"))))
    for page in sorted(root.glob("docs/**/*.md")):
        for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
            command = block["command"]
            own = map(code_of, sorted(scripts(f"tests.{command.split()[0]}", root, set())))
            fingerprint = hashlib.sha256("".join([package, command, *own]).encode()).hexdigest()[:8]
            seconds, stored = int(block["seconds"] or 0), block["fingerprint"]
            yield Job(page, command, bool(block["alone"]), seconds, stored, fingerprint)


def rendered(command, output):
    """The tables, and the aims that were missed. Without a table, the verdicts make one."""
    tables = [each.strip() for each in re.findall(r"(?:^\|.*\n)+", output, re.M)]
    verdicts = VERDICT.findall(output)
    missed = [f"- **Missed:** {v[1]} is {v[2]}, for {v[3]}." for v in verdicts if v[0] != "met"]
    if not tables:
        rows = (
            f"| {label.replace('|', '&#124;')} | {value if word == 'met' else f'**{value}**'} "
            f"| {wanted} |"
            for word, label, value, wanted in verdicts
        )
        tables, missed = ["\n".join(["| | figure | aim |", "| --- | --- | --- |", *rows])], []
    met = sum(word == "met" for word, *_ in verdicts)
    count = f" Aims met: {met} of {len(verdicts)}." * bool(verdicts)
    parts = [*tables, f"`python -m tests.{command}`.{count}", "\n".join(missed)]
    return "\n" + "".join(f"{part}\n\n" for part in parts if part)


def run(job, data, root):
    """The block's new text. A script that fails, or lacks a peer, raises RuntimeError."""
    words = [word.replace("DATA", str(data)) for word in shlex.split(f"tests.{job.command}")]
    began = time.monotonic()
    done = subprocess.run(
        [sys.executable, "-m", *words],
        cwd=root,
        env=os.environ | ONE_THREAD,
        capture_output=True,
        text=True,
    )
    skipped = re.findall(r"^skipped.*", done.stdout, re.M | re.I)
    if done.returncode not in (0, MISSED) or skipped:
        raise RuntimeError("\n".join(skipped) or done.stderr[-2000:])
    stamp = f"<!-- measured: {job.fingerprint}, {time.monotonic() - began:.0f} s -->"
    return rendered(job.command, done.stdout) + stamp


def write(job, text):
    def replaced(block):
        return block["head"] + text if block["command"] == job.command else block[0]

    page = BLOCK.sub(replaced, job.page.read_text(encoding="utf-8"))
    job.page.write_text(page, encoding="utf-8")


def rerun(due, data, root, workers):
    """Longest first. Returns the number that failed; their tables stay as they were."""
    failed = 0
    for alone in (True, False):
        batch = sorted((job for job in due if job.alone == alone), key=lambda job: -job.seconds)
        pool = ThreadPoolExecutor(1 if alone else workers)
        try:
            running = {pool.submit(run, job, data, root): job for job in batch}
            for future in as_completed(running):
                job, error = running[future], future.exception()
                failed += error is not None
                if error is None:
                    write(job, future.result())
                print(f"FAILED {job.command}\n{error}" if error else f"wrote {job.command}")
        finally:
            pool.shutdown(cancel_futures=True)
    return failed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, nargs="?", help="without it, list what is out of date")
    parser.add_argument("--matching", default="", help="a regular expression for the commands")
    parser.add_argument("--all", action="store_true", help="also the tables that are up to date")
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    due = [
        job
        for job in jobs(ROOT)
        if re.search(options.matching, job.command)
        and (options.all or job.stored != job.fingerprint)
    ]
    minutes = sum(job.seconds / (1 if job.alone else options.workers) for job in due) / 60
    sys.stdout.reconfigure(line_buffering=True)
    print(f"{len(due)} commands to run, which last took {minutes:.0f} minutes")
    if options.data is None:
        print(*(f"{job.seconds:5} s  {job.command}" for job in due), sep="\n")
        sys.exit(bool(due))
    sys.exit(bool(rerun(due, options.data.resolve(), ROOT, options.workers)))


if __name__ == "__main__":
    main()
