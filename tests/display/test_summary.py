import csv
import io

import numpy as np
import pandas as pd
import pytest

from semistat.display.formatting import cell_text, in_words, plot_text
from semistat.display.summary import Summary, Table, facts_table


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
        "Means", "row      a_b", "------------", "[x]     1.50", "y & z  22.25",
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


@pytest.mark.parametrize("character", ["\n", "\r", "\t", "\0", "\x1b", "\x85", "\u2028", "\udc80"])
def test_a_control_character_is_spelt_out_wherever_it_stands(character):
    def pages(name):
        index = pd.Index([name], name=name, dtype=object)
        frame = pd.DataFrame([[name]], index, index, dtype=object)
        summary = Summary(name, [Table(name, frame)], [name])
        return summary.as_text(), summary.as_latex(), summary.as_html(), plot_text(name)

    assert pages(f"a{character}b") == pages(repr(f"a{character}b")[1:-1])


def test_tables_are_taken_by_title_and_still_by_position():
    titles = ["Centres, by size", "Cluster sizes", "Clusters", "Clusters by year"]
    summary = Summary("T", [Table(t, pd.DataFrame({"n": [i]})) for i, t in enumerate(titles)])
    assert summary.tables["centres"].equals(summary.tables[0])
    assert summary["Clusters"].equals(summary.tables[2])
    assert len(summary.tables[1:]) == 3
    with pytest.raises(KeyError, match="More than one"):
        summary["Cl"]
    with pytest.raises(KeyError, match=r"No table.*Cluster sizes"):
        summary["Edges"]


def test_csv_holds_every_row_and_digit():
    frame = pd.DataFrame({"x": [np.pi, 1e-20]}, pd.Index(['a,"b"', "c\nd"], name="row"))
    text = Summary("T", [facts_table({"k": 2}), Table("M, n", frame, 1)], ["Note."]).as_csv()
    assert list(csv.reader(io.StringIO(text))) == [
        ["T"], ["k", "2"], [],
        ["M, n"], ["row", "x"], ['a,"b"', repr(np.pi)], ["c\nd", "1e-20"], [],
        ["Note."],
    ]  # fmt: skip


def test_in_words():
    assert [in_words(range(n), most=3) for n in (1, 2, 3, 5)] == [
        "0", "0 and 1", "0, 1 and 2", "0, 1 and 3 more",
    ]  # fmt: skip


def test_a_long_fact_runs_on():
    value = " ".join(["word"] * 30)
    lines = Summary("T", [facts_table({"Long": value, "None": np.nan})]).as_text().splitlines()
    assert " ".join(lines[2:]).split() == ["Long", *value.split(), "None"]
    assert max(map(len, lines)) <= 88


def test_csv_keeps_text_as_text_and_numbers_as_numbers():
    labels = ["=1+1", "@SUM(1)", "+1", "-x", " \t=1", "a\rb", 'a;=1,"b"\n', "plain"]
    frame = pd.DataFrame({"=c": -0.1, "text": labels}, pd.Index(labels, name="@name"))
    text = Summary("t", [Table("=title", frame)], ["=note"]).as_csv()
    safe = ["'" * (i < 5) + label for i, label in enumerate(labels)]
    expected = [["'=title"], ["'@name", "'=c", "text"], *([s, "-0.1", s] for s in safe)]
    assert list(csv.reader(io.StringIO(text, newline=""))) == [*expected, [], ["'=note"]]
