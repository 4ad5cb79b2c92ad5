"""Editing the parameters of a notebook whose kernel is running, as in JupyterLab."""

import os

import pytest
from jupyter_client.manager import start_new_kernel

PARAMETERS = 'coupling = 4.0  # of all synapses\nweights_file = ""\nfigure_dir = ""'
SETUP = "import lnp_helpers as lnp\nchapter = lnp.Chapter(globals())"
BUILD = "net = 10 * coupling\ndef table():\n    return net"


@pytest.fixture(scope="module")
def client():
    manager, client = start_new_kernel()
    yield client
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.fixture
def run(client):
    """Runs cells, and returns what the last one printed or raised. All have been run once."""

    def run(*cells):
        for cell in cells:
            messages = []
            client.execute_interactive(cell, output_hook=messages.append, timeout=120)
        contents = [message["content"] for message in messages]
        return "".join(x.get("text") or "".join(x.get("traceback", "")) for x in contents).strip()

    assert run(PARAMETERS, SETUP, BUILD, "print(table())") == "40.0"
    return run


@pytest.mark.parametrize(
    "cells",
    [
        [PARAMETERS.replace("4.0", "0.5")],
        [PARAMETERS.replace("4.0", "1 / 2")],
        [PARAMETERS.replace("4.0", "0.5"), SETUP],
        [PARAMETERS.replace("4.0", "0.5"), "def table():\n    return net"],
        ["coupling = 0.5"],
        ["coupling = 1 / 2  # weaker"],
        ["coupling /= 8"],
    ],
)
def test_a_later_cell_names_the_change_and_where_to_start_again(run, cells):
    said = run(*cells, "print(table())")
    assert "The parameters have changed (coupling = 0.5)" in said
    assert "Start again at the parameters cell" in said
    assert run("print(chapter.previous['net'], chapter.parameters['coupling'])") == "40.0 0.5"
    assert run(BUILD, "print(table())") == "5.0"


@pytest.mark.parametrize(
    "cell",
    [
        PARAMETERS,
        SETUP,
        PARAMETERS.replace('dir = ""', 'dir = "talk"'),
        "other = 1",
        "coupling = int(coupling)\nhalf = coupling // 2",
    ],
)
def test_results_stay_if_no_parameter_was_set_to_a_new_value(run, cell):
    assert run(cell, "print(table())") == "40.0"


def test_a_file_that_was_saved_again_is_a_change(run, tmp_path):
    (path := tmp_path / "w.csv").write_text("0")
    named = PARAMETERS.replace('file = ""', f"file = {str(path)!r}")
    assert run(named, SETUP, BUILD, named, "print(net)") == "40.0"
    os.utime(path, (1, 1))
    assert "have changed (weights_file" in run(named, "print(net)")


def test_another_unknown_name_is_reported_as_usual(run):
    assert "name 'nett' is not defined" in run("print(nett)")
