"""The command that writes the manual's tables."""

import pytest

from tests import figures

PAGE = """Before.

<!-- measure: toy DATA/sets -->
old
<!-- measured -->

After.
"""
SCRIPT = """
import sys
from tests import helper
print("| folder |\\n| --- |\\n| " + sys.argv[1] + " |\\n")
print("  | a detail |")
print("met    first: 1 (wanted at least 1)\\nMISSED second: 0.5 (wanted at least 1)")
sys.exit(helper.CODE)
"""


@pytest.fixture
def root(tmp_path):
    files = {
        "docs/page.md": PAGE,
        "tests/__init__.py": "",
        "tests/toy.py": SCRIPT,
        "tests/helper.py": f"CODE = {figures.MISSED}",
        "semistat/model.py": '"""Old words."""\nx = 1',
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def due(root):
    return [job for job in figures.jobs(root) if job.stored != job.fingerprint]


def test_a_table_is_written_once_with_its_misses(root):
    assert figures.rerun(due(root), "real", root, 1) == 0
    page = (root / "docs/page.md").read_text()
    assert page.startswith("Before.\n\n<!-- measure: toy DATA/sets -->\n\n| folder |")
    assert "| real/sets |\n\n`python -m tests.toy DATA/sets`. Aims met: 1 of 2." in page
    assert "**Missed:** second is 0.5" in page
    assert page.endswith(" s -->\n\nAfter.\n")
    assert "old\n" not in page
    assert "a detail" not in page
    assert not due(root)


@pytest.mark.parametrize(
    ("name", "text", "outdates"),
    [
        ("semistat/model.py", '"""New words."""\nx = 1  # And a comment.', False),
        ("semistat/model.py", "x = 2", True),
        ("tests/helper.py", "CODE = 0", True),
        ("tests/unrelated.py", "y = 0", False),
    ],
)
def test_only_the_code_behind_a_table_outdates_it(root, name, text, outdates):
    figures.rerun(due(root), "real", root, 1)
    (root / name).write_text(text)
    assert bool(due(root)) == outdates


@pytest.mark.parametrize("fault", ["raise ValueError", "CODE = 0; print('skipped: no R')"])
def test_a_failed_or_partial_run_leaves_the_page_alone(root, fault):
    (root / "tests/helper.py").write_text(fault)
    assert figures.rerun(due(root), "real", root, 1) == 1
    assert (root / "docs/page.md").read_text() == PAGE


def test_every_command_in_the_manual_names_a_script_once():
    commands = [job.command for job in figures.jobs(figures.ROOT)]
    assert len(set(commands)) == len(commands) > 40
    for command in commands:
        assert figures.scripts(f"tests.{command.split()[0]}", figures.ROOT, set()), command
