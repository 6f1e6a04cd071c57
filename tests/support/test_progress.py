import sys

import pytest

from smisis._support import progress
from smisis._support.progress import progress_bar, showing_progress
from smisis._support.threads import thread_map, workers


@pytest.fixture
def no_delay(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 0)


@pytest.mark.parametrize(
    ("setting", "terminal", "shown"),
    [(None, False, False), (None, True, True), (True, False, True), (False, True, False)],
)
def test_when_it_shows(setting, terminal, shown, no_delay, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with showing_progress(setting), progress_bar("Folds", 3) as bar:
        bar.advance()
    output = capsys.readouterr().err
    assert "1/3" in output if shown else not output


def test_quick_work_shows_nothing(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY_SECONDS", 1e6)
    with showing_progress(True), progress_bar("Folds", 3) as bar:
        bar.advance()
    assert not capsys.readouterr().err


def test_only_the_outermost_shows_and_inner_work_wakes_it(no_delay, capsys):
    def inner(_):
        with progress_bar("Rounds") as bar:
            bar.advance()

    with showing_progress(True), workers(2), progress_bar("Folds", 3):
        list(thread_map(inner, range(3)))
    output = capsys.readouterr().err
    assert "Folds" in output and "0/3" in output and "Rounds" not in output


def test_bad_setting():
    with pytest.raises(TypeError, match="progress"), showing_progress("yes"):
        pass
