"""The structure of a formula: its sides, and the signed terms on each."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from semistat._errors import FormulaError

MAX_BRACKETS = 100
_QUOTED = r"`[^`]*`|\"[^\"]*\"|'[^']*'"
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_INTERCEPTS = ("0", "1")


def sides(formula: Any, example: str) -> tuple[str, str]:
    """The text to the left and to the right of the tilde."""
    if not isinstance(formula, str):
        raise FormulaError(
            f"The first argument must be a formula such as {example!r}, "
            f"not {type(formula).__name__}. The data come second."
        )
    parts = split(formula, "~")
    if len(parts) != 2:
        raise FormulaError(f"The formula {formula!r} needs exactly one '~', as in {example!r}.")
    return parts[0], parts[1]


def split(text: str, separator: str) -> list[str]:
    """Split where the separator stands outside all brackets and quotes."""
    return [piece for _, piece in pieces(text, re.escape(separator))]


def signed_terms(side: str, names: Collection[str] = ()) -> Iterator[tuple[bool, str]]:
    """(added, text) for each term, with groups opened and intercept marks left out."""
    for position, (sign, piece) in enumerate(pieces(side, "[-+]")):
        added = sign != "-"
        if not piece and position > 0:
            raise FormulaError(f"Syntax error in {side!r}: a term must follow each {sign!r}.")
        if not piece or marks_intercept(piece, names):
            continue
        if (inner := unwrapped(piece, "")) is not None:
            yield from (
                (added == inner_added, text) for inner_added, text in signed_terms(inner, names)
            )
        elif (inner := unwrapped(piece, "cbind")) is not None:
            # R computes each argument, so `cbind(a - b, c)` holds a difference.
            for argument in split(inner, ","):
                yield added, f"I({argument})" if has_operator(argument) else argument
        else:
            yield added, piece


def marks_intercept(piece: str, names: Collection[str]) -> bool:
    if piece in _INTERCEPTS and piece in names:
        raise FormulaError(
            f"In a formula, {piece} marks the intercept, but a column has that name too. "
            f"Write `{piece}` in backticks for the column, or leave it out."
        )
    return piece in _INTERCEPTS


def unwrapped(text: str, function: str) -> str | None:
    """What stands between the brackets, if `text` is exactly one call of `function`."""
    if re.fullmatch(rf"{function}\s*\(_*\)", _masked(text)):
        return text[text.index("(") + 1 : -1].strip()
    return None


def has_operator(term: str) -> bool:
    return re.search(r"[-+*/^:%|<>=&@]", _masked(term)) is not None


def compact(code: str) -> str:
    """`code` without the spaces that mean nothing, so that equal terms have equal text."""
    spaces = r"(?<=\w)(?P<needed>\s+)(?=[\w\"'])|\s+"
    return re.sub(
        f"(?P<quoted>{_QUOTED})|{spaces}",
        lambda match: match["quoted"] or (" " if match["needed"] else ""),
        code,
    )


def pieces(text: str, pattern: str) -> Iterator[tuple[str, str]]:
    """Each piece, with the separator before it: a match of `pattern` outside all brackets."""
    before, start = "", 0
    for match in re.finditer(pattern, _masked(text)):
        yield before, text[start : match.start()].strip()
        before, start = match.group(), match.end()
    yield before, text[start:].strip()


def _masked(text: str) -> str:
    """`text` with all that is quoted, or inside brackets, replaced by underscores."""
    plain = re.sub(_QUOTED, lambda match: "_" * len(match.group()), text)
    if stray := re.search("[`\"']", plain):
        raise FormulaError(f"Syntax error in {text!r}: the quote {stray.group()} is not closed.")
    expected: list[str] = []
    masked = []
    for character in plain:
        if character in _CLOSERS.values() and (not expected or expected.pop() != character):
            raise FormulaError(f"Syntax error in {text!r}: nothing opens {character!r}.")
        masked.append("_" if expected else character)
        if character in _CLOSERS:
            expected.append(_CLOSERS[character])
            if len(expected) > MAX_BRACKETS:
                raise FormulaError(
                    f"The formula's brackets are nested too deeply: the limit is {MAX_BRACKETS} "
                    "levels. Compute the term as a column first."
                )
    if expected:
        raise FormulaError(f"Syntax error in {text!r}: {expected[-1]!r} is missing.")
    return "".join(masked)
