"""The compiled loop over spikes counts as a histogram does."""

import numpy as np
import pytest

from lnp_helpers.support.compiler import load


@pytest.mark.parametrize("width", [1, 64, 1024])
@pytest.mark.parametrize("shift", [0, 2])
def test_bin_spikes_is_a_histogram(width, shift):
    rng = np.random.default_rng(0)
    times = np.arange(50_001) / 8 + rng.integers(0, 8, 50_001) / 8  # on edges, and out of order
    channels = rng.integers(0, 8, len(times)).astype(np.uint32)
    start, stop, first = 1500.0, 5500.0, 1024 // width
    out = np.zeros((4096 // width, 8 >> shift), np.int64)
    load("estimators/_tallies").bin_spikes(
        times, channels, shift, start, stop, 1 / width, 0.0, first, out
    )
    kept = (start <= times) & (times < 5120)
    edges = np.arange(1024, 5121, width), np.arange(0, 9, 2**shift)
    np.testing.assert_array_equal(out, np.histogram2d(times[kept], channels[kept], edges)[0])
