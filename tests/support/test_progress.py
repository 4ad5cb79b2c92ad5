import time

import pytest

from lnp_helpers.support import progress


@pytest.mark.parametrize(("label", "start"), [((), "Simulating  50%"), (("Loops",), "Loops  50%")])
def test_a_bar_is_silent_at_first_and_then_shows_its_label(label, start, monkeypatch, capsys):
    times = iter([0.0, 0.9])
    monkeypatch.setattr(progress, "monotonic", lambda: next(times, 1.1))
    with progress.progress_bar(True, *label) as update:
        update(0.4)
        assert capsys.readouterr().err == ""
        update(0.5)
    assert capsys.readouterr().err.startswith(start)


def test_a_clock_runs_while_the_work_reports_nothing(monkeypatch, capsys):
    monkeypatch.setenv("LNP_PROGRESS", "1")
    monkeypatch.setattr(progress, "DELAY", 0.01)
    shown, deadline = "", time.monotonic() + 60
    with progress.running_clock("Eigenvalues"):
        while not shown and time.monotonic() < deadline:
            time.sleep(0.01)
            shown = capsys.readouterr().err
    assert shown.startswith("Eigenvalues: 00:")
