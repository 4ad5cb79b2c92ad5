import time

import pytest
from jupyter_client.manager import run_kernel

from lnp_helpers.support import progress

SLOW_CELL = """
import time
from lnp_helpers.support.progress import progress_bar
with progress_bar(True) as update:
    time.sleep(1.05)
    update(0.5)
"""


def test_a_bar_is_silent_for_a_second_and_then_shows_its_label(capsys):
    with progress.progress_bar(True, "Loops") as update:
        update(0.4)
        assert capsys.readouterr().err == ""
        time.sleep(1.05)
        update(0.5)
        assert "Loops  50%" in capsys.readouterr().err


@pytest.mark.parametrize("has_reader", [True, False])
def test_a_bar_leaves_nothing_in_a_notebook(has_reader):
    messages = []
    with run_kernel() as client:
        client.execute_interactive(SLOW_CELL, allow_stdin=has_reader, output_hook=messages.append)
    outputs = [m for m in messages if m["msg_type"] not in {"status", "execute_input"}]
    if has_reader:
        first, *updates = outputs
        assert "Simulating  50%" in first["content"]["data"]["text/plain"]
        assert {m["msg_type"] for m in updates} == {"update_display_data"}
        assert updates[-1]["content"]["data"] == {}
    else:
        assert outputs == []
