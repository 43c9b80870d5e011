"""Which variables `mixture` takes as intervals: as the formula says, or else as their ties show."""

from semistat._errors import listing
from semistat.fitting.problem import MixtureProblem
from semistat.models.mixture.components.base import ModelOptions
from semistat.numerics.columns.measurement import Measurement, inferred, ordinal

# With fewer, groups show only in the margins, and free thresholds would hide them.
_FEWEST_FOR_THRESHOLDS = 3


def measurements_of(problem: MixtureProblem, options: ModelOptions) -> tuple[Measurement, ...]:
    """One for each numeric variable, or none if all are exact."""
    cases, declarations = problem.cases, problem.data.declarations
    found = [Measurement()] * len(declarations)
    if found and options.warp == "auto" and options.tails != "kernel" and not problem.data.design:
        free = len(found) + len(cases.n_levels) >= _FEWEST_FOR_THRESHOLDS
        found = inferred(cases.x, cases.repeats, free)
    for j, each in enumerate(declarations):
        if each.kind == "ordinal":
            found[j] = ordinal(cases.x[:, j])
        elif each.kind:
            found[j] = Measurement((), 0.0, 0.0, each.below, each.above, each.below, each.above)
    if all(each == Measurement() for each in found) and cases.limits is None:
        return ()
    if options.tails == "kernel":
        pairs = zip(problem.data.names, declarations, strict=True)
        names = [name for name, each in pairs if each.kind in ("ordinal", "censored")]
        raise ValueError(
            f"tails='kernel' needs exact values, so it cannot take {listing(names)} as ordinal or "
            "censored. Use tails='auto'."
        )
    return tuple(found)
