import re
from pathlib import Path

import pytest

import semistat as ss

NUMBER = r"-?\d+\.\d+(?:e-\d+)?"


def words_and_numbers(line):
    return re.sub(NUMBER, "#", line).split(), [*map(float, re.findall(NUMBER, line))]


def test_example_prints_what_the_readme_shows(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.S).groups()
    with pytest.warns(ss.DataWarning, match="Dropped 2 of 344"):
        exec(code, {})
    # The README shows an extract: each of its lines must be printed, in that order.
    printed = map(words_and_numbers, capsys.readouterr().out.splitlines())
    for line in shown.splitlines():
        words, numbers = words_and_numbers(line)
        if words != ["..."]:
            assert (words, pytest.approx(numbers, rel=0.01, abs=1e-4)) in printed, line
