"""Chapter 11, as its users run it."""

import inspect
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import matplotlib as mpl
import nbformat
import numpy as np
import pytest
from scipy import sparse

import lnp_helpers as lnp
from lnp_helpers.workflow.notebooks import Notebook
from lnp_helpers.workflow.records import SCRAP
from lnp_helpers.workflow.sweeps import SKIPPED_TAGS

QUICK = {"n": 12, "duration": 1e5, "loops": 1, "plots": False}


@pytest.fixture
def run_cells(monkeypatch):
    """Runs a sweep's cells in this process, as if the values had been typed into the first.

    Like a reader who presses Shift+Enter, it carries on after an error.
    Returns the recorded values, the errors, and the variables.
    """
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    cells = Notebook.find("11").cells()
    first, *others = (source for source, tags in cells if not set(tags) & set(SKIPPED_TAGS))

    def run(**typed):
        exec(first, variables := {})
        variables.update(QUICK | typed)
        errors = []
        for source in others:
            try:
                exec(source, variables)
            except Exception as error:
                errors.append(error)
        return variables["chapter"].recorded, errors, variables

    with mpl.rc_context():
        yield run


def test_plain_papermill_from_another_folder(tmp_path):
    (tmp_path / "w=2.csv").write_text(",AVAL\nAVAL,2\n")
    (tmp_path / "11.ipynb").write_text(Notebook.find("11").stripped("skip-in-sweep", "solution"))
    command = [sys.executable, "-m", "papermill", "11.ipynb", "out.ipynb", "-y", "duration: 2e4"]
    command += ["-p", "weights_file", "w=2.csv", "-p", "coupling", "-10", "-p", "plots", "false"]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "JUPYTER_PREFER_ENV_PATH": "1"}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    cells = nbformat.read(tmp_path / "out.ipynb", as_version=4).cells
    outputs = [
        x for cell in cells for x in cell.get("outputs", []) if SCRAP not in x.get("data", {})
    ]
    assert not any("image/png" in output.get("data", {}) for output in outputs)
    tables = [x.data["text/plain"] for x in outputs if x.output_type == "execute_result"][-3:]
    assert all("w=2.csv, coupling = -10.0" in table for table in tables)
    assert tables[1].splitlines()[2].split()[0] == "AVAL"
    ((_, row),) = lnp.sweep_table(tmp_path).iterrows()
    assert (row.duration, row.status, row.predicted_rate_0) == (2e4, "ok", pytest.approx(2.5))
    assert "ExpansionWarning: " in row.warnings


def test_odd_networks_give_rows(tmp_path):
    sparse.save_npz(tmp_path / "w.npz", sparse.csr_array(np.eye(3, k=-1)))
    (tmp_path / "w.txt").write_text("2.4")
    points = [
        {"n": 1},
        {"n": 2, "baseline": -1},
        {"weights_file": tmp_path / "w.npz", "kernel": "double_exponential", "plots": False},
        {"weights_file": tmp_path / "w.txt", "kernel": "exponential", "duration": 1e7},
        {"weights_file": "absent.csv"},
    ]
    points = [{"duration": 1e5} | point for point in points]
    lone, silent, chain, runaway, absent = lnp.sweep("11", points, parameters={"coupling": 1})
    assert [row["reason"] for row in (lone, silent, chain)] == ["", "", ""]
    assert lone["mean_rate"] == pytest.approx(10, abs=4 * np.sqrt(10 / 100))
    assert (silent["mean_rate"], silent["rate_error_1"]) == (0, None)
    assert chain["predicted_rate_0"] == pytest.approx(1e3 * (0.01 + 0.11**2 + 0.1121**2) / 3)
    assert runaway["reason"].startswith("RunawayError")
    assert (runaway["status"], runaway["trusted"]) == ("unstable", False)
    assert f"weights_file = 'absent.csv', but the folder {Path.cwd()} has no" in absent["reason"]


@pytest.mark.parametrize("gain", ["power", "exponential", "softplus", "sigmoid", "polynomial"])
def test_the_rate_sets_the_baseline_for_any_gain(run_cells, gain):
    recorded, errors, _ = run_cells(gain=gain, gain_scale=0.3, rate=7, coupling=0, duration=1e3)
    assert errors == []
    assert recorded["predicted_rate_0"] == pytest.approx(7)
    assert ("predicted_rate_pairs" in recorded) == (gain == "exponential")


@pytest.mark.parametrize(("n", "probability"), [("50", 8 / 49), (9e0, 1)])
def test_the_in_degree_sets_the_probability_for_any_size(run_cells, n, probability):
    _, errors, variables = run_cells(n=n, in_degree=8, loops=0, duration=1e3)
    drawn = lnp.paper_network(n=int(n), connection_probability=probability)
    assert errors == []
    assert np.array_equal(variables["net"].weights, drawn.weights)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("change", "names"),
    [
        ({"gain": "exponential"}, ["rate"]),
        ({"exponent": 1}, ["rate", "coupling"]),
    ],
)
def test_an_unstable_network_gets_advice_that_works(run_cells, change, names):
    change = {"n": 40, "connection_probability": 0.7, "loops": 0, "duration": 2e4} | change
    _, (error, *_), _ = run_cells(**change)
    assert isinstance(error, lnp.UnstableNetworkError | lnp.RunawayError)
    advice = {name: float(re.search(rf"{name} = (\d+(\.\d+)?)", str(error))[1]) for name in names}
    recorded, errors, _ = run_cells(**change, **advice)
    assert errors == []
    assert 5 < recorded["mean_rate"] < 20


@pytest.mark.filterwarnings("ignore")
def test_too_large_a_network_names_its_remedy(run_cells):
    _, (error, *_), _ = run_cells(n=250, duration=1e3)
    assert isinstance(error, lnp.UnstableNetworkError)
    assert "Set in_degree = 25." in str(error)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"loops": 3}, "loops must be from 0 to 2, got 3"),
        ({"loops": -1}, "loops must be from 0 to 2, got -1"),
        ({"gain": "sigmoid", "gain_scale": 0.005, "rate": 10}, "gain_scale above 0.01"),
    ],
)
def test_a_value_out_of_reach_names_its_parameter(run_cells, change, message):
    recorded, (error, *_), _ = run_cells(duration=1e3, **change)
    assert message in str(error)
    assert not any(name.startswith("predicted") for name in recorded)


def test_an_absurd_rate_names_its_remedy(run_cells):
    with pytest.warns(UserWarning, match=r"fire at 525 Hz. Set rate = 10 "):
        run_cells(gain="sigmoid", n=2, duration=1e3)


def test_the_simulation_seed_changes_only_the_spikes(run_cells):
    first, second = (run_cells(simulation_seed=k)[0] for k in (1, 2e0))
    assert first["predicted_rate_1"] == second["predicted_rate_1"]
    assert first["mean_rate"] != second["mean_rate"]


def test_a_short_run_names_a_duration_that_does(run_cells):
    with pytest.warns(UserWarning, match="would do") as caught:
        assert "mean_fano" not in run_cells(duration=1e3)[0]
    enough = re.search(r"duration = (\S+) would do", str(caught[-1].message))[1]
    assert run_cells(duration=float(enough))[0]["mean_fano_error"] > 0


@pytest.mark.filterwarnings("ignore")
def test_the_remedies_that_the_package_advises_are_parameters(run_cells, tmp_path):
    assert isinstance(run_cells(max_rate=0.011)[1][0], lnp.RunawayError)
    assert 'method = "stepped"' in str(run_cells(dt=0.5)[1][0])
    assert run_cells(dt=0.5, method="stepped")[1] == []
    np.savetxt(path := tmp_path / "w.txt", np.full((40, 40), 3.0))
    bistable = {"weights_file": str(path), "gain": "sigmoid", "gain_scale": 0.05, "baseline": -2.9}
    assert run_cells(**bistable, duration=1e3)[0]["theory"] is None
    assert run_cells(**bistable, duration=1e3, initial_rates=0.05)[0]["predicted_rate_0"] > 40


def test_the_second_order_columns_of_a_linear_pair(run_cells, tmp_path):
    """The gain is linear, so for long windows C = Δ diag(r) Δᵀ with Δ = (1 − W)⁻¹ exactly."""
    np.savetxt(path := tmp_path / "w.txt", [[0, 0], [0.5, 0]])
    linear = {"exponent": 1, "rate": 20, "tau": 2, "bin_width": 2000}
    recorded, _, _ = run_cells(weights_file=str(path), duration=4e6, **linear)
    exact = {"rate": 25, "auto_covariance": (20 + 35) / 2, "cross_covariance": 10}
    exact |= {"fano": (1 + 35 / 30) / 2, "correlation": 10 / np.sqrt(20 * 35)}
    for name, value in exact.items():
        assert recorded[f"predicted_{name}_1"] == pytest.approx(value, rel=3 * 2 / 2000), name
        assert abs(recorded[f"mean_{name}"] - value) < 4 * recorded[f"mean_{name}_error"], name
        assert recorded[f"mean_{name}_error"] < 0.1 * value


@pytest.mark.parametrize(
    ("text", "convention", "layout", "direction"),
    [
        (",A,B\nA,0,0.3\nB,0,0\n", "", "rows are the receivers", "B to neuron A"),
        (",A,B\nA,0,0.3\nB,0,0\n", "pre_post", "rows are the senders", "A to neuron B"),
        ("source,target,weight\nA,B,0.3\n", "", "an edge list", "A to neuron B"),
    ],
)
def test_it_says_how_a_file_was_read(
    run_cells, tmp_path, capsys, text, convention, layout, direction
):
    (path := tmp_path / "w.csv").write_text(text)
    baseline = {"B": 0.2, "A": 0.1}
    _, errors, variables = run_cells(
        weights_file=str(path), convention=convention, baseline=baseline, duration=1e3
    )
    printed = capsys.readouterr().out
    assert errors == []
    assert layout in printed
    assert f"from neuron {direction} has the weight 0.3" in printed
    assert variables["net"].baseline.tolist() == [0.1, 0.2]


def test_every_remedy_for_a_file_is_a_parameter(tmp_path):
    reading = {*inspect.signature(lnp.load_weights).parameters, "coupling"}
    reading -= {"path", "return_labels"}
    assert reading <= set(Notebook.find("11").defaults)
    (path := tmp_path / "w.txt").write_text(
        "axon\tdendrite\tarea\tkind\n1\t2\t1,500\tA\n1\t2\t0,500\tA\n2\t1\t9\tB\n"
    )
    point = {"weights_file": path, "columns": "[axon, dendrite, area]", "where": "{kind: A}"}
    point |= {"neurons": "range(1, 3)", "decimal": ",", "sum_duplicates": "true"}
    (row,) = lnp.sweep("11", [point], parameters={"duration": 1e5, "plots": False})
    assert row["reason"] == ""
    assert row["predicted_rate_0"] == pytest.approx((10 + 14.4) / 2)
