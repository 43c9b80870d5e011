import signal
import subprocess
import sys
import time
import warnings

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from semistat.numerics.convex import solve_program

# With no tolerance to meet, SCS runs until it is interrupted. A single iteration leaves it
# setting up nearly all the time.
ENDLESS = """
import signal, cvxpy as cp, numpy as np
from semistat.numerics.convex import solve_program

signal.signal(signal.SIGINT, signal.default_int_handler)
signal.alarm(60)  # Ends the process if an interrupt is swallowed.
rows = np.random.default_rng(0).normal(size=(500, 300))
problem = cp.Problem(cp.Minimize(cp.norm1(rows @ cp.Variable(300) - 1)))
solve_program(problem, cp.SCS, max_iters=1)
for iterations in (10**9, 1, 1):
    try:
        print("solving", flush=True)
        for _ in range(50):
            solve_program(problem, cp.SCS, eps=0.0, max_iters=iterations)
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""


def projection(target):
    point = cp.Variable(len(target), nonneg=True)
    return point, cp.Problem(cp.Minimize(cp.sum_squares(point - target)))


@pytest.mark.parametrize("solver", [cp.SCS, cp.CLARABEL])
def test_a_solution_is_filled_in_and_an_impossible_program_is_reported(solver):
    point, problem = projection(np.array([2.0, -1.0]))
    assert solve_program(problem, solver)
    assert_allclose(point.value, [2, 0], atol=1e-4)
    assert not solve_program(cp.Problem(problem.objective, [point <= -1]), solver)


def test_an_inaccurate_solution_neither_warns_nor_touches_the_filters(monkeypatch):
    problem = projection(np.array([2.0, -1.0]))[1]
    solve_program(problem, cp.SCS)  # Importing a solver may add filters of its own.
    with monkeypatch.context() as patch:
        for name in ("catch_warnings", "simplefilter", "filterwarnings", "warn"):
            patch.delattr(warnings, name)
        solve_program(problem, cp.SCS, eps=0.0, max_iters=30)
    assert problem.status == cp.OPTIMAL_INACCURATE


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_interrupts_scs_while_it_iterates_and_while_it_sets_up():
    with subprocess.Popen([sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE) as child:
        seen = []
        for line in child.stdout:
            seen.append(line.strip())
            if seen[-1] == b"solving":
                time.sleep(0.5)
                child.send_signal(signal.SIGINT)
    assert seen.count(b"interrupted") == 3
