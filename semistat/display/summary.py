"""A summary as text, HTML and LaTeX, from one set of tables."""

import html
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Any

import pandas as pd

from semistat._errors import listing
from semistat.display.formatting import (
    column_texts,
    csv_field,
    label_text,
    latex_text,
    printable,
    pvalue_text,
)

_WIDTH = 88
_LONGEST_CELL = 64
_PVALUES = ("pvalue", "P>|z|")
_SHARES = ("uncertainty", "entropy", "stability")


@dataclass(frozen=True, eq=False)
class Table:
    """A titled frame. Its index is shown as the first column, unless it is an unnamed range."""

    title: str
    frame: pd.DataFrame
    max_rows: int = 40  # Further rows are counted, not shown.
    header: bool = True
    holds_shares: bool = False  # Then a tiny value is shown as 0.

    def named(self, names: Sequence[str]) -> "Table":
        """With the clusters' names in place of their numbers."""
        frame = self.frame.rename(columns={f"cluster {c}": name for c, name in enumerate(names)})
        for level in {"cluster", "first", "second"}.intersection(frame.index.names):
            frame = frame.rename(dict(enumerate(names)), level=level)
        return replace(self, title=with_names(self.title, names), frame=frame)


def with_names(text: str, names: Sequence[str]) -> str:
    """With each cluster's name after its number."""
    known = {str(c): f" ({name})" for c, name in enumerate(names)}
    return re.sub(r"\b[Cc]luster (\d+)\b", lambda match: match[0] + known.get(match[1], ""), text)


def facts_table(facts: Mapping[str, Any]) -> Table:
    """Label and value pairs, as at the head of a summary."""
    frame = pd.DataFrame({"value": pd.Series(dict(facts), dtype=object)})
    return Table("", frame, header=False)


class Tables(list[pd.DataFrame]):
    """A list of frames, which can also be indexed by the start of a title, in any case."""

    def __getitem__(self, key: Any) -> Any:
        if not isinstance(key, str):
            return super().__getitem__(key)
        titles, wanted = [frame.attrs["title"] for frame in self], key.casefold()
        starting = [i for i, title in enumerate(titles) if title.casefold().startswith(wanted)]
        found = [i for i in starting if titles[i].casefold() == wanted] or starting
        if len(found) != 1:
            fault = "More than one table's" if found else "No table's"
            raise KeyError(
                f"{fault} title starts with {key!r}. The titles are {listing(titles, 20)}."
            )
        return super().__getitem__(found[0])


class Summary:
    """A printable summary. It shows as text in a terminal and as HTML in a notebook.

    Examples
    --------
    >>> import semistat as ss
    >>> summary = ss.sced("~ . - species", ss.datasets.load("iris"), k=3).summary()
    >>> summary.tables[1].attrs["title"]
    'Clusters'
    >>> summary.tables["Centres"].index[0]
    'sepal_length'
    """

    def __init__(
        self,
        title: str,
        tables: Sequence[Table],
        notes: Sequence[str] = (),
        *,
        lead: Sequence[str] = (),
    ) -> None:
        self._title, self._tables = printable(title), tuple(tables)
        self._notes, self._lead = tuple(map(printable, notes)), tuple(map(printable, lead))

    @property
    def tables(self) -> Tables:
        """The tables, unrounded and with every row. Each has its title in ``attrs["title"]``.

        This is a list that also takes a title, or enough of its start: ``tables["Centres"]``.
        """
        frames = Tables(table.frame.copy() for table in self._tables)
        for frame, table in zip(frames, self._tables, strict=True):
            frame.attrs["title"] = table.title or self._title
        return frames

    def __getitem__(self, title: str) -> pd.DataFrame:
        """Short for ``tables[title]``."""
        return self.tables[title]

    def as_text(self) -> str:
        """The summary as plain text."""
        parts = [f"{self._title}\n{'=' * len(self._title)}"]
        parts += [textwrap.fill(sentence, _WIDTH) + "\n" for sentence in self._lead]
        for table in self._tables:
            simple, aligns = _simple_table(table, str)
            body = simple.as_text(data_aligns=aligns, **_TEXT_STYLE)
            lines = [printable(table.title), *body.splitlines(), _hidden_rows_note(table)]
            parts.append("\n".join(line.rstrip() for line in lines if line) + "\n")
        parts += [textwrap.fill(note, _WIDTH, subsequent_indent="  ") for note in self._notes]
        return "\n".join(parts).rstrip()

    def as_html(self) -> str:
        """The summary as an HTML fragment."""
        title = f"<h3>{html.escape(self._title)}</h3>"
        lead, notes = (
            [f"<p>{html.escape(s)}</p>" for s in part] for part in (self._lead, self._notes)
        )
        body = "\n".join([title, *lead, *map(table_html, self._tables), *notes])
        # The classes keep a notebook from typesetting a name that holds dollar signs.
        return f'<div class="semistat tex2jax_ignore mathjax_ignore">\n{body}\n</div>'

    def as_latex(self) -> str:
        """The summary as a LaTeX fragment, which needs the booktabs package."""
        parts = [rf"\paragraph{{{latex_text(self._title)}}}", *map(latex_text, self._lead)]
        for table in self._tables:
            simple, aligns = _simple_table(table, latex_text)
            body = simple.as_latex_tabular(center=False, data_aligns=aligns, replacements={})
            lines = [latex_text(printable(table.title)), body, _hidden_rows_note(table)]
            parts.append("\n\n".join([r"\begin{center}", *filter(None, lines), r"\end{center}"]))
        return "\n\n".join([*parts, *map(latex_text, self._notes)])

    def as_csv(self) -> str:
        """The summary as CSV text, unrounded and with every row.

        Each table stands under its title and above a blank line. The notes come last. Text that a
        spreadsheet would take for a formula gets a leading apostrophe.
        """
        rows: list[Sequence[Any]] = []
        for table in self._tables:
            frame = table.frame
            shown = range(frame.index.nlevels if _shows_index(frame) else 0)
            columns = [*map(frame.index.get_level_values, shown), *(c for _, c in frame.items())]
            header = [[column.name for column in columns]] * table.header
            rows += [[table.title or self._title], *header, *zip(*columns, strict=True), []]
        rows += [[note] for note in (*self._lead, *self._notes)]
        return "".join(",".join(map(csv_field, row)) + "\n" for row in rows)

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


_TEXT_STYLE = {"table_dec_above": "", "table_dec_below": "", "colsep": "  "}


def table_html(table: Table) -> str:
    """Written directly, because statsmodels' HTML cannot align a column."""
    header, rows, aligns = _cells(table, html.escape)

    def row(cells: list[str], tag: str) -> str:
        sides = ("left" if align == "l" else "right" for align in aligns)
        joined = "".join(
            f'<{tag} style="text-align:{side}">{cell}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{joined}</tr>"

    lines = [
        f"<h4>{html.escape(printable(table.title))}</h4>" if table.title else "",
        "<table>",
        f"<thead>{row(header, 'th')}</thead>" if table.header else "",
        "<tbody>",
        *(row(cells, "td") for cells in rows),
        "</tbody></table>",
        f"<p>{omission}</p>" if (omission := _hidden_rows_note(table)) else "",
    ]
    return "\n".join(filter(None, lines))


def _simple_table(table: Table, escape: Callable[[str], str]) -> tuple[Any, str]:
    from statsmodels.iolib.table import SimpleTable

    header, rows, aligns = _cells(table, escape)
    simple = SimpleTable(rows or [[""] * len(header)], header if table.header else None)
    for column, cell in enumerate(simple[0]):
        cell.datatype = column  # Aligns a heading as its column is.
    return simple, aligns


def _cells(table: Table, escape: Callable[[str], str]) -> tuple[list[str], list[list[str]], str]:
    """The header, the rows, and 'l' or 'r' for each column."""
    frame = table.frame.iloc[: table.max_rows]
    columns = [
        (
            label_text(name),
            _texts(column, table.holds_shares),
            "r" if column.dtype.kind in "iuf" else "l",
        )
        for name, column in frame.items()
    ]
    if _shows_index(frame):
        heading = ":".join(label_text(name) for name in frame.index.names if name is not None)
        columns.insert(0, (heading, list(map(label_text, frame.index)), "l"))
    headings, cells, aligns = zip(*columns, strict=True)
    lines: Iterable[Sequence[str]] = zip(*cells, strict=True)
    if not table.header:
        lines = (line for fact in list(lines) for line in _wrapped_fact(*fact))
    rows = [[escape(_shortened(cell)) for cell in line] for line in lines]
    return list(map(escape, headings)), rows, "".join(aligns)


def _texts(column: pd.Series, holds_shares: bool) -> list[str]:
    if column.name in _PVALUES and column.dtype.kind == "f":
        return list(map(pvalue_text, column))
    return column_texts(column, 3 if holds_shares or column.name in _SHARES else None)


def _shows_index(frame: pd.DataFrame) -> bool:
    return frame.index.name is not None or not isinstance(frame.index, pd.RangeIndex)


def _wrapped_fact(label: str, value: str) -> Iterable[tuple[str, str]]:
    """A long fact runs on over a few rows."""
    parts = textwrap.wrap(value, _LONGEST_CELL, max_lines=4, placeholder=" ...")
    return zip_longest([label], parts, fillvalue="")


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_CELL else text[: _LONGEST_CELL - 3] + "..."


def _hidden_rows_note(table: Table) -> str:
    hidden = len(table.frame) - table.max_rows
    return f"... and {hidden:,} more rows, all in summary().tables" if hidden > 0 else ""
