import time

from lnp_helpers.support import progress


def test_a_bar_is_silent_for_a_second_and_then_shows_its_label(capsys):
    with progress.progress_bar(True) as plain, progress.progress_bar(True, "Loops") as labelled:
        plain(0.4)
        assert capsys.readouterr().err == ""
        time.sleep(1.05)
        plain(0.5)
        assert capsys.readouterr().err.startswith("Simulating  50%")
        labelled(0.5)
        assert capsys.readouterr().err.startswith("Loops  50%")


def test_a_clock_runs_while_the_work_reports_nothing(monkeypatch, capsys):
    monkeypatch.setenv("LNP_PROGRESS", "1")
    shown, deadline = "", time.monotonic() + 60
    with progress.running_clock("Eigenvalues"):
        while not shown and time.monotonic() < deadline:
            time.sleep(0.01)
            shown = capsys.readouterr().err
    assert shown.startswith("Eigenvalues: 00:")
