"""The public interface is a promise: public_interface.txt may gain lines, and never lose one."""

import inspect
import re
from pathlib import Path

import pytest

import semistat as ss

FITTING = [ss.mixture, ss.sced, ss.elliptical_mixture, ss.copula_mixture, ss.el_strata]

# Released defaults that "auto" has replaced. Each is still accepted, and chooses by the same rule.
FORMER_DEFAULTS = {"sced": "spic", "copula_mixture": "bic", "elliptical_mixture": "gap-lse"}


def public(owner, prefix=""):
    """(dotted name, object) for all that a user can reach by tab completion."""
    # What Clusterer inherits is scikit-learn's, and changes with its version.
    for name in vars(owner) if owner is ss.Clusterer else dir(owner):
        if not name.startswith("_"):
            member = getattr(owner, name)
            yield prefix + name, member
            is_error = inspect.isclass(member) and issubclass(member, Exception)
            if inspect.ismodule(member) or (inspect.isclass(member) and not is_error):
                yield from public(member, f"{prefix}{name}.")


def arguments(function):
    return [each for each in inspect.signature(function).parameters.values() if each.name != "self"]


def interface():
    """One line for each name, and one for each argument with its place and default."""
    for name, member in public(ss):
        yield name
        for place, each in enumerate(arguments(member) if inspect.isfunction(member) else []):
            position = "*" if each.kind == each.KEYWORD_ONLY else place
            yield f"{name}({position}: {each.replace(annotation=each.empty)})"


def test_interface_is_exactly_what_was_promised():
    promised = Path(__file__).with_name("public_interface.txt").read_text().splitlines()
    former = {f"{name}(*: criterion={value!r})" for name, value in FORMER_DEFAULTS.items()}
    assert set(promised) - set(interface()) == former, "a promise was broken"
    assert set(interface()) - set(promised) == set(), "public by accident, or not yet listed"


@pytest.mark.parametrize(
    ("name", "column", "best"),
    [
        ("sced", "spic", "idxmin"),
        ("copula_mixture", "bic", "idxmin"),
        ("elliptical_mixture", "charged", "idxmax"),
    ],
)
def test_a_former_default_still_chooses_by_its_own_column(name, column, best):
    iris, function = ss.datasets.load("iris"), getattr(ss, name)
    fit = function("~ . - species", iris, range(1, 5), criterion=FORMER_DEFAULTS[name])
    assert fit.k == getattr(fit.selection.set_index("k")[column], best)()


@pytest.mark.parametrize(
    "function", [pytest.param(f, id=name) for name, f in public(ss) if inspect.isfunction(f)]
)
def test_docstring_lists_every_argument_in_order(function):
    section = re.search(r"Parameters\n-+\n(.*?)(\n\n\w+\n-+|\Z)", inspect.getdoc(function), re.S)
    lines = section.group(1).splitlines() if section else []
    listed = [
        name
        for line in lines
        if line[:1].strip()
        for name in re.findall(r"\w+", line.split(":")[0])
    ]
    assert listed == [each.name for each in arguments(function)]


@pytest.mark.parametrize("function", FITTING)
def test_fitting_functions_agree(function):
    defaults = {each.name: each.default for each in arguments(function)}
    assert list(defaults)[:2] == ["formula", "data"]
    assert list(defaults.items())[-4:] == [
        ("missing", "model" if function is ss.mixture else "drop"),
        ("rng", 0), ("n_jobs", None), ("progress", "auto"),
    ]  # fmt: skip
    assert ">>>" in function.__doc__
