"""The fusion penalty on strata, and its solvers."""
