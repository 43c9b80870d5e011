"""Values become text, and text is made safe for each medium."""

import re
from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

# Control characters, line separators, marks that reverse the text, and lone surrogates.
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_LATEX = str.maketrans(
    {
        **{character: "\\" + character for character in "#$%&_{}"},
        **{character: "{" + character + "}" for character in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


def cell_text(value: Any) -> str:
    """Four significant digits, or more where a large offset would hide the differences."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, Integral) or not isinstance(value, Real):
        return label_text(value)
    number = float(value)
    if number == 0:
        return "0"
    return f"{number:.2f}" if 100 <= abs(number) < 1e13 else f"{number:#.4g}"


def column_texts(values: pd.Series, decimals: int | None = None) -> list[str]:
    """Numbers to one precision: three digits of the largest, and two of the smallest.

    A value too small for four decimals, or too large to read, is written with an exponent.
    """
    if values.dtype.kind != "f":
        return list(map(cell_text, values))
    numbers = values.to_numpy(float, na_value=np.nan)
    sizes = np.abs(numbers)
    is_plain = (sizes == 0) | ((sizes >= (0 if decimals else 1e-4)) & (sizes < 1e13))
    if decimals is None and (powers := np.floor(np.log10(sizes[is_plain & (sizes > 0)]))).size:
        is_whole = not (sizes[is_plain] % 1).any()
        decimals = 0 if is_whole else int(max(2, 2 - powers.max(), min(1 - powers.min(), 4)))
    return [
        f"{number:z.{decimals or 0}f}" if plain else "" if np.isnan(number) else f"{number:.2e}"
        for number, plain in zip(numbers, is_plain, strict=True)
    ]


def pvalue_text(pvalue: float) -> str:
    return "" if pd.isna(pvalue) else "< 0.001" if pvalue < 0.001 else f"{pvalue:.3f}"


def label_text(label: Any) -> str:
    """A row, column or stratum label, in full."""
    if isinstance(label, tuple):
        return ":".join(map(label_text, label))
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return printable(str(label))


def printable(text: str) -> str:
    """Spells a control character as Python does, so that labels stay distinct and on one line."""
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def in_words(items: Iterable[Any], last: str = "and", most: int = 8) -> str:
    """Such as "a, b and c", cut short if there are many."""
    words = [label_text(item) for item in items]
    if len(words) > most:
        words[most - 1 :] = [f"{len(words) - most + 1:,} more"]
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def latex_text(text: str) -> str:
    return text.translate(_LATEX)


def plot_text(label: Any) -> str:
    """Keeps matplotlib from reading a name as mathematics, or hiding it from a legend."""
    text = label_text(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def csv_field(value: Any) -> str:
    """Unrounded. Some spreadsheets also split at a semicolon or a tab, so those are quoted too."""
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    text = str(value)
    if not pd.api.types.is_number(value) and text.lstrip().startswith(("=", "+", "-", "@")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if set(text) & set(',;"\t\r\n') else text


def percent(share: float) -> str:
    if 0.995 <= share < 1:
        return "over 99%"
    return f"{share:.0%}" if share >= 0.0095 else f"{100 * share:.1g}%"
