import re
from pathlib import Path

import pytest

NUMBER = r"-?\d+\.\d+(?:e-\d+)?"


def test_example_prints_what_the_readme_shows(capsys):
    readme = (Path(__file__).parents[1] / "README.md").read_text(encoding="utf-8")
    code, shown = re.search(r"```python\n(.*?)```\s*```text\n(.*?)```", readme, re.S).groups()
    exec(code, {})
    printed = capsys.readouterr().out
    assert re.sub(NUMBER, "#", printed).split() == re.sub(NUMBER, "#", shown).split()
    ours, theirs = ([*map(float, re.findall(NUMBER, text))] for text in (printed, shown))
    assert ours == pytest.approx(theirs, rel=0.01, abs=1e-4)
