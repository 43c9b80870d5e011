import io
import sys
import time
from types import SimpleNamespace

import pytest

from semistat.inference import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, stream, setting=True):
    monkeypatch.setattr(sys, "stderr", stream)
    with progress.showing(setting, "counting", 3) as advance:
        for _ in range(3):
            advance()
    return stream.getvalue()


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_the_setting_decides_whether_anything_shows(monkeypatch, stream):
    assert "counting" in shown(monkeypatch, stream())
    assert shown(monkeypatch, stream(), False) == ""
    for delay, expected in [(3600, False), (0, True)]:
        monkeypatch.setattr(progress, "_QUIET_SECONDS", delay)
        assert ("counting" in shown(monkeypatch, stream(), "auto")) == expected


def test_a_log_gets_whole_lines_and_a_terminal_a_bar(monkeypatch):
    log = shown(monkeypatch, io.StringIO())
    assert "\r" not in log
    assert ["0 of 3" in line for line in log.splitlines()] == [True, False]
    assert "\r" in shown(monkeypatch, Terminal())


def test_a_notebook_gets_a_bar_though_it_is_no_terminal(monkeypatch):
    ipython = SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=object()))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(progress, "find_spec", lambda name: None)
    assert "\rcounting" in shown(monkeypatch, io.StringIO())


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_one_long_step_is_not_silent(monkeypatch, stream):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.02)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", output := stream())
    with progress.showing("auto", "fitting", None):
        deadline = time.monotonic() + 30
        while not output.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert "fitting" in output.getvalue()
