import os
import subprocess
import sys

import numba
import numpy as np

from semistat.numerics.compiled import kernel

BIN = (
    "import numpy as np; from semistat.numerics.density.kde import linear_bin;"
    "print(linear_bin(np.array([0.25]), np.ones(1), 0.0, 1.0, 2))"
)


def test_first_process_says_it_compiles_and_the_next_uses_the_cache(tmp_path):
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", BIN], env=environment, capture_output=True, text=True)
        for _ in range(2)
    )
    assert first.stdout == second.stdout == "[0.75 0.25]\n"
    assert "compiling" in first.stderr
    assert second.stderr == ""


def test_compiles_where_nothing_can_be_cached():
    scope = {}
    exec("def total(values): return values.sum()", scope)  # No file, so no place for a cache.
    compiled = kernel(scope["total"])
    assert numba.extending.is_jitted(compiled)
    assert compiled(np.arange(4.0)) == 6
