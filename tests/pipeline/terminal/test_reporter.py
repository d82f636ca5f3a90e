"""What commands say while they work."""

import io
import sys

import pytest

from msfilter.terminal import reporter
from msfilter_core.errors import Notice


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_the_time_left(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(reporter, "LOG_SECONDS", 0)
    with reporter.Reporter().progress("Filtering", total=1004) as progress:
        progress._started -= 100
        progress.discount(1000)  # a run that was skipped
        progress.advance(remaining=3)
    assert "25%" in screen.getvalue()
    assert "min left" in screen.getvalue()


def test_a_warning_is_said_once_for_each_code_and_a_note_is_no_warning(capsys):
    speaker = reporter.Reporter()
    for text in ("first", "second"):
        speaker.notice(Notice("low ESS", text), "run 0")
        speaker.notice(Notice("auto", "M = 5", level="note"), "run 0")
    speaker.conclude(stored=False)
    assert capsys.readouterr().err.splitlines() == [
        "warning: run 0: low ESS: first",
        "note: auto: M = 5",
        "Not all shown: low ESS (2 times).",
    ]
