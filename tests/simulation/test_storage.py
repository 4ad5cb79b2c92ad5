"""Stored runs, and the key under which a cache files them."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

import lnp_helpers as lnp

VERSION_1 = Path(__file__).parents[1] / "data" / "run-version-1.npz"
NET = lnp.Network([[0, 1], [-1, 0]])


@pytest.fixture(scope="module")
def run():
    measure = {"a/b c": lnp.Spectrum([0, 0.1], 500)}
    return lnp.simulate(NET, 5e3, seed=3, record_spikes=True, measure=measure)


def test_a_run_comes_back_as_it_was_saved(run, tmp_path):
    run.save(tmp_path / "run")
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
    loaded = lnp.Run.load(tmp_path / "run")
    assert loaded.parameters == run.parameters
    assert repr(loaded) == repr(run)
    assert "<table" in loaded._repr_html_()
    assert np.array_equal(loaded["a/b c"].error, run["a/b c"].error)
    assert all(map(np.array_equal, loaded.spikes(), run.spikes()))


def test_a_file_of_version_1_opens():
    stored = lnp.Run.load(VERSION_1)
    assert (stored.duration, stored.parameters["seed"]) == (5e3, 3)
    counts = [np.histogram(train, np.arange(6) * 1000)[0] for train in stored.spikes()]
    np.testing.assert_allclose(stored.rates(), np.sum(counts, axis=1) / 5e3)
    np.testing.assert_allclose(stored.covariance(), np.cov(counts) / 1000)
    assert stored["spectrum"].error.shape == (2, 2, 2)


def test_this_machine_draws_the_stored_spikes():
    run = lnp.simulate(NET, 5e3, seed=3, record_spikes=True, method="stepped")
    for ours, stored in zip(run.spikes(), lnp.Run.load(VERSION_1).spikes(), strict=True):
        np.testing.assert_allclose(ours, stored, rtol=1e-12)


def test_damage_anywhere_is_reported_or_harmless(run, tmp_path):
    path = tmp_path / "run.npz"
    run.save(path)
    data, refused = path.read_bytes(), 0
    for at in range(0, len(data), 41):
        path.write_bytes(data[:at])
        with pytest.raises(ValueError, match="damaged"):
            lnp.Run.load(path)
        path.write_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        try:
            assert np.array_equal(lnp.Run.load(path).covariance(), run.covariance())
        except ValueError:
            refused += 1
    assert refused > len(data) / 41 / 2


@pytest.mark.parametrize("shape", [b"(12, 50), }", b"(32, 40), }", b"(9999999999999, 50), }"])
def test_a_changed_shape_is_damage(shape, tmp_path):
    path, old = tmp_path / "run.npz", b"(32, 50), }".ljust(len(shape))
    lnp.simulate(lnp.Network(np.zeros((50, 50))), 4e4, covariance=False).save(path)
    path.write_bytes(path.read_bytes().replace(old, shape))
    with pytest.raises(ValueError, match="damaged"):
        lnp.Run.load(path)


def test_newer_foreign_and_pickled_files_are_refused(tmp_path):
    header = json.dumps({"format": "lnp-helpers run", "version": 2}).encode()
    for message, arrays in [
        ("version 2", {"header": np.frombuffer(header, np.uint8)}),
        ("not a stored run", {"weights": np.eye(2)}),
        ("pickle", {"header": np.array([{}])}),
    ]:
        np.savez(tmp_path / "file.npz", **arrays)
        with pytest.raises(ValueError, match=message):
            lnp.Run.load(tmp_path / "file.npz")


def test_an_interrupted_save_leaves_the_old_file(run, tmp_path, monkeypatch):
    def interrupted(file, **arrays):
        file.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "run.npz").write_bytes(b"old")
    monkeypatch.setattr(np, "savez", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run.save(tmp_path / "run.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


def test_the_key_changes_with_all_that_changes_the_result():
    networks = [
        NET.replace(weights=[[0, 1], [-1, 1e-9]]),
        NET.replace(weights=NET.weights.T),
        NET.replace(baseline=[0.1, 0.2]),
        NET.replace(kernel=lnp.DoubleExponentialKernel(10, 10 + 1e-9)),
        NET.replace(gain=[lnp.RectifiedPower(2), lnp.Softplus()]),
        NET.replace(gain=[lnp.Softplus(), lnp.RectifiedPower(2)]),
    ]
    estimators = [
        *(lnp.PairDrift(window, 10) for window in (np.sin, np.cos)),
        *(lnp.Rate(neurons) for neurons in (None, [0], [0, 1])),
        lnp.Rate(groups=[[0, 1]]),
    ]
    options = [
        *[{}, {"bin_width": 500}, {"warmup": 0}, {"seed": 1}, {"method": "stepped"}],
        *[{"record_spikes": True}, {"covariance": False}, {"covariance": [1]}, {"segments": 2}],
        *[{"max_rate": 5}, {"precision": "single"}, {"method": "stepped", "dt": 0.5}],
        *({"measure": {"x": estimator}} for estimator in estimators),
    ]
    keys = [lnp.simulation_key(net, 1e4) for net in networks] + [lnp.simulation_key(NET, 2e4)]
    keys += [lnp.simulation_key(NET, 1e4, **option) for option in options]
    assert len(set(keys) - {None}) == len(keys)


@pytest.mark.parametrize("delay", [0, 1.5])
def test_dense_and_sparse_weights_share_a_key_and_the_spikes(delay):
    dense = lnp.paper_network().replace(delay=delay)
    networks = dense, dense.replace(weights=sparse.csr_array(dense.weights))
    first, second = (lnp.simulate(net, 2e4, covariance=False).rates() for net in networks)
    keys = {lnp.simulation_key(net, 2e4) for net in networks}
    assert len(keys) == 1
    assert np.array_equal(first, second)


def test_the_key_covers_the_turning_points_that_pace_the_exact_method():
    class Bump(lnp.Gain):
        def _derivative(self, u, order):
            return 1 / (1 + u**2)

        def formula(self):
            return lnp.Formula("1 / (1 + u**2)", (), turns)

    keys = set()
    for turns in (0.0,), (0.0, 1.0):  # noqa: B007
        keys.add(lnp.simulation_key(NET.replace(gain=Bump()), 1e4, method="exact"))
    assert len(keys) == 2


def test_the_key_ignores_the_rest():
    key = lnp.simulation_key(NET, 1e4)
    assert key == lnp.simulation_key(NET, 10_000, 1, 1000, workers=7, progress=False)
    assert key == lnp.simulation_key(NET.replace(weights=sparse.coo_array(NET.weights)), 1e4)
    assert lnp.simulation_key(NET, 1e4, baseline=np.sin) is None


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    for variable in "HOME", "USERPROFILE":
        monkeypatch.setenv(variable, str(tmp_path))
    run = lnp.simulate(lnp.Network([[0]]), 1e4)
    run.save("~/run.npz")
    assert (tmp_path / "run.npz").exists()
    assert lnp.Run.load("~/run.npz").rates() == run.rates()
