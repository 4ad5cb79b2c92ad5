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
