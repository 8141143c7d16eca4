"""Long work is never silent, and short work is."""

import time

from tunedwaves._runtime import progress
from tunedwaves._runtime.stack import solving


def work(seconds, until=lambda: False):
    start = time.process_time()
    while time.process_time() < start + seconds and not until():
        pass


def test_a_long_solve_says_that_it_goes_on_unless_it_has_a_bar(monkeypatch, capsys):
    with solving():
        work(0.05)
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.01)
    with progress.progress("sweep", 1, show=False), solving():
        work(0.05)
    assert capsys.readouterr().err == ""
    said = []
    with solving():
        work(10, until=lambda: said.append(capsys.readouterr().err) or any(said))
    assert "still solving" in "".join(said)
