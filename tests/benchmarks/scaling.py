"""Growth with the data, the largest sizes, parallel gain, and start-up."""

import os
import tempfile
import time
from functools import partial
from pathlib import Path

import semistat as ss
from tests.benchmarks.measure import in_fresh_process, measure, seconds

# The design as a function of its size, and the fit to `data`; as text, for a fresh process.
MODELS = {
    "sced": ("elliptical_clusters({}, law='t3')", "ss.sced('~ .', data, 3, progress=False)"),
    "elliptical_mixture": (
        "feng_zhuang({}, 100)",
        "ss.elliptical_mixture('~ .', data, 3, progress=False)",
    ),
    "copula_mixture": ("mazo_averyanov({})", "ss.copula_mixture('~ .', data, 3, progress=False)"),
    "mixture": ("elliptical_clusters({}, law='t3')", "ss.mixture('~ .', data, 3, progress=False)"),
    "el_strata": (
        "nong_ng({}, 44, (0, 2, 4), law='gamma', n_reference=34)",
        "ss.el_strata('y ~ stratum | population', data, progress=False)",
    ),
}
GROWTH = {"sced": 10_000, "elliptical_mixture": 1000, "copula_mixture": 10_000, "el_strata": 600}
LARGEST = [
    ("sced", "1,000,000 rows", "elliptical_clusters(1_000_000, law='t3')", None),
    ("copula_mixture", "1,000,000 rows", "mazo_averyanov(1_000_000)", None),
    ("elliptical_mixture", "n = 500, p = 2,000", "feng_zhuang(500, 2000)", 71.2 / 3),
    ("el_strata", "24,480 strata of 34 + 44 rows", MODELS["el_strata"][0].format(24_480), 75),
]


def growth(targets):
    for model, size in GROWTH.items():
        design, fit = MODELS[model]
        small, large = (
            measure(partial(eval, fit, {"ss": ss, "data": _simulated(design.format(n)).data}))
            for n in (size, 10 * size)
        )
        ratios = {
            "time": large.seconds / small.seconds,
            "memory": large.megabytes / small.megabytes,
        }
        for name, ratio in ratios.items():
            targets.check(f"{model}, {name} at ten times the size", ratio, at_most=15)
        yield {"model": f"`{model}`", "from": f"{size:,}", "to": f"{10 * size:,}"} | {
            f"{name} ratio": f"{ratio:.1f}" for name, ratio in ratios.items()
        }


def largest(targets, matching=""):
    for model, size, design, most_seconds in LARGEST:
        if matching not in model:
            continue
        small, fit = MODELS[model]
        setup = f"""
            import semistat as ss
            data = ss.simulate.{small.format(150)}.data; {fit}
            simulation = ss.simulate.{design}; data = simulation.data"""
        run = in_fresh_process(
            setup, f"fit = {fit}", "ss.metrics.accuracy(simulation.labels, fit.labels)"
        )
        targets.check(f"{model}, {size}, MB", run.megabytes, at_most=2000)
        if most_seconds:
            targets.check(f"{model}, {size}, seconds", run.seconds, at_most=most_seconds)
        yield {
            "model": f"`{model}`",
            "size": size,
            "seconds": f"{run.seconds:.1f}",
            "process peak, MB": f"{run.megabytes:.0f}",
            "accuracy": f"{float(run.value):.3f}",
        }


def parallel(targets):
    fit = ss.sced("~ .", ss.simulate.elliptical_clusters(5000, law="t3").data, 3, progress=False)
    # Two jobs go first, so that their time includes starting the workers.
    two, one = (
        seconds(partial(fit.bootstrap, 2000, n_jobs=jobs, progress=False), time.perf_counter)
        for jobs in (2, 1)
    )
    targets.check("gain from two jobs", one / two, at_least=1.6)
    yield {
        "job": "`bootstrap(2000)` of `sced`, n = 5,000",
        "one job, s": f"{one:.1f}",
        "two jobs, s": f"{two:.1f}",
        "gain": f"{one / two:.2f}",
    }


def importing(targets):
    ours, peer = (
        min(in_fresh_process("", f"import {modules}").seconds for _ in range(5))
        for modules in ("semistat", "pandas, formulaic")
    )
    targets.check("import time over pandas and formulaic's", ours / peer, at_most=1.5)
    yield {
        "`import semistat`, s": f"{ours:.2f}",
        "`import pandas, formulaic`, s": f"{peer:.2f}",
        "ratio": f"{ours / peer:.2f}",
    }


def first_fit(targets):
    """In a new process that holds a table already, with the kernels and the bytecode on disk."""
    with tempfile.TemporaryDirectory() as bytecode:
        environment = {**os.environ, "PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}

        def least(setup, statement):
            return min(
                in_fresh_process(setup, statement, "''", environment).seconds for _ in range(4)
            )

        peer = least("", "import pandas, formulaic")
        for model, (design, fit) in MODELS.items():
            table = Path(bytecode, "table.csv")
            _simulated(design.format(150)).data.to_csv(table, index=False)
            setup = f"import pandas, semistat as ss; data = pandas.read_csv({str(table)!r})"
            ours = least(setup, fit)
            targets.check(f"{model}, first fit over the imports", ours / peer, at_most=1.5)
            yield {
                "model": f"`{model}`",
                "first fit, s": f"{ours:.2f}",
                "`import pandas, formulaic`, s": f"{peer:.2f}",
                "ratio": f"{ours / peer:.2f}",
            }


def compiling(targets):
    for model, (design, fit) in MODELS.items():
        setup = f"import semistat as ss; data = ss.simulate.{design.format(150)}.data"
        with tempfile.TemporaryDirectory() as cache:
            cold = in_fresh_process(setup, fit, "''", {**os.environ, "NUMBA_CACHE_DIR": cache})
        targets.check(f"{model}, seconds for the first fit ever", cold.seconds, at_most=20)
        yield {"model": f"`{model}`", "first fit after installing, s": f"{cold.seconds:.1f}"}


def _simulated(design):
    return eval(f"ss.simulate.{design}", {"ss": ss})
