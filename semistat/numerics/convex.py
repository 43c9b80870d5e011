"""The one way in which this package solves a program declared in cvxpy."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NoReturn

_SCS_INTERRUPTED = -5
# SCS swaps the process's Ctrl-C handler for its own, and overlapping swaps restore the wrong one.
_ONE_SCS = threading.Lock()


def solve_program(problem: Any, solver: str, **options: Any) -> bool:
    """Solve `problem`, and say whether its variables now hold a solution, accurate or not.

    These are the steps of ``problem.solve`` without its warnings, which only repeat
    ``problem.status`` and could be silenced only for the whole process.
    """
    import cvxpy as cp

    try:
        data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
        if solver == cp.SCS:
            outcome = _run_scs(data, options)
        else:
            outcome = chain.solve_via_data(problem, data, solver_opts=options)
    except cp.SolverError:
        return False
    solution = chain.invert(outcome, inverse)
    if solution.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        return False
    problem.unpack(solution)
    return True


def reraise_interrupt() -> NoReturn:
    """For a solver that catches Ctrl-C itself and only reports it, as SCS and OSQP do."""
    signal.raise_signal(signal.SIGINT)
    # A worker thread gets here, as does a program with a handler of its own. The solve was cut
    # short either way, and must not pass for a failure that the fit can work around.
    raise KeyboardInterrupt


def _run_scs(data: dict[str, Any], options: dict[str, Any]) -> Any:
    import scs
    from cvxpy.reductions.solvers.conic_solvers.scs_conif import SCS, dims_to_solver_dict

    program = {name: data[name] for name in "PAbc" if name in data}
    cones, settings = dims_to_solver_dict(data["dims"]), SCS.parse_solver_options(options)
    handler = signal.getsignal(signal.SIGINT)
    in_main = threading.current_thread() is threading.main_thread()
    with _ONE_SCS, ThreadPoolExecutor(1) as pool:
        # While it sets up, SCS catches Ctrl-C and forgets it. So keep taking the handler back.
        setup = pool.submit(scs.SCS, program, cones, verbose=False, **settings)
        while in_main and handler is not None and wait([setup], timeout=5e-4).not_done:
            signal.signal(signal.SIGINT, handler)
        outcome = setup.result().solve()
    if outcome["info"]["status_val"] == _SCS_INTERRUPTED:
        reraise_interrupt()
    return outcome
