"""Chapter 11, as its users run it."""

import os
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest
from scipy import sparse

import lnp_helpers as lnp
from lnp_helpers.workflow.notebooks import Notebook


def test_plain_papermill_from_another_folder(tmp_path):
    (tmp_path / "w=2.csv").write_text("2\n")
    (tmp_path / "11.ipynb").write_text(Notebook.find("11").stripped("skip-in-sweep", "solution"))
    command = [sys.executable, "-m", "papermill", "11.ipynb", "out.ipynb", "-y", "duration: 2e4"]
    command += ["-p", "weights_file", "w=2.csv", "-p", "coupling", "-10", "-p", "plots", "false"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "JUPYTER_PREFER_ENV_PATH": "1"}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    cells = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert not any("image/png" in output.get("data", {}) for output in outputs)
    assert outputs[-1].data["text/plain"].splitlines()[1].split()[:3] == ["tree", "level", "2.50"]
    assert outputs[1].text.startswith("ExpansionWarning: ")


def test_odd_networks_give_rows(tmp_path):
    sparse.save_npz(tmp_path / "w.npz", sparse.csr_array(np.eye(3, k=-1)))
    (tmp_path / "w.txt").write_text("2.4")
    points = [
        {"n": 1},
        {"n": 2, "baseline": -1},
        {"weights_file": tmp_path / "w.npz", "kernel": "double_exponential", "plots": False},
        {"weights_file": tmp_path / "w.txt", "kernel": "exponential", "duration": 1e7},
    ]
    points = [{"duration": 1e5} | point for point in points]
    lone, silent, chain, runaway = lnp.sweep("11", points, parameters={"coupling": 1})
    assert [row["reason"] for row in (lone, silent, chain)] == ["", "", ""]
    assert lone["mean_rate"] == pytest.approx(10, abs=4 * np.sqrt(10 / 100))
    assert (silent["mean_rate"], silent["rate_error_1"]) == (0, None)
    assert chain["predicted_rate_0"] == pytest.approx(1e3 * (0.01 + 0.11**2 + 0.1121**2) / 3)
    assert runaway["reason"].startswith("RunawayError")
    assert (runaway["status"], runaway["trusted"]) == ("unstable", False)
