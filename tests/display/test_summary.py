import numpy as np
import pandas as pd
import pytest

from semistat.display.formatting import cell_text
from semistat.display.summary import Summary, Table


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.5, "0.5000"),
        (1.23456e-8, "1.235e-08"),
        (1e9 + 5.25, "1000000005.25"),
        (np.int64(7), "7"),
        (np.True_, "yes"),
        (np.nan, ""),
        (pd.NA, ""),
        (pd.Timestamp("2020-02-01"), "2020-02-01"),
    ],
)
def test_cell_text(value, text):
    assert cell_text(value) == text


def test_three_media_from_one_table():
    frame = pd.DataFrame({"a_b": [1.5, 22.25]}, pd.Index(["[x]", "y & z"], name="row"))
    summary = Summary("T", [Table("Means", frame)], ["5% <"])
    assert summary.as_text().splitlines()[2:7] == [
        "Means", "row      a_b", "------------", "[x]    1.500", "y & z  22.25",
    ]  # fmt: skip
    assert '>y &amp; z</td><td style="text-align:right">22.25<' in summary.as_html()
    for piece in (r"\begin{tabular}{lr}", r"a\_b", "{[}x{]}", r"y \& z", r"5\% \textless{}"):
        assert piece in summary.as_latex()


def test_long_table_is_cut_with_a_count_but_kept_whole():
    summary = Summary("T", [Table("Long", pd.DataFrame({"n": range(1000)}), max_rows=3)])
    for page in (summary.as_text(), summary.as_html(), summary.as_latex()):
        assert "997 more rows" in page
        assert "999" not in page
    assert len(summary.tables[0]) == 1000
