"""Pixels are never compared, so these tests read the plotted data back."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

from lnp_helpers.plots import comparison

SIMULATED, TREE, LOOP, PRINTED = np.random.default_rng(0).random((4, 5, 5))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def curve(axes, label):
    (line,) = (line for line in axes.lines if line.get_label() == label)
    return line.get_xdata()[1:], line.get_ydata()[1:]


def means(axes):
    return [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o"]


def test_scatter_has_the_prediction_on_x():
    figure = comparison.rate_scatter(SIMULATED[0], TREE[0], LOOP[0])
    for axes, predicted in zip(figure.axes, (TREE[0], LOOP[0]), strict=True):
        assert_allclose(axes.collections[0].get_offsets(), np.c_[predicted, SIMULATED[0]])


def test_rate_distributions_mark_their_means():
    (axes,) = comparison.rate_distributions(SIMULATED[0], TREE[0], LOOP[0]).axes
    assert_allclose(curve(axes, "simulation"), [np.sort(SIMULATED[0]), [0.2, 0.4, 0.6, 0.8, 1]])
    assert_allclose(means(axes), [TREE[0].mean(), LOOP[0].mean(), SIMULATED[0].mean()])


def test_rate_residuals_are_simulated_minus_predicted_by_population():
    mask = np.arange(5) < 3
    both, tree, loop = comparison.rate_residuals(
        SIMULATED[0], TREE[0], LOOP[0], excitatory=mask
    ).axes
    assert_allclose(curve(both, "tree level")[0], np.sort((SIMULATED - TREE)[0]))
    assert_allclose(curve(tree, "excitatory")[0], np.sort((SIMULATED - TREE)[0, :3]))
    assert_allclose(curve(loop, "inhibitory")[0], np.sort((SIMULATED - LOOP)[0, 3:]))


def test_covariance_panels_split_pairs_from_single_neurons():
    cross, auto = comparison.covariance_residuals(SIMULATED, TREE, LOOP, printed=PRINTED).axes
    pairs = [(SIMULATED - PRINTED)[i, j] for j in range(5) for i in range(j)]
    assert_allclose(curve(cross, "one loop as printed")[0], np.sort(pairs))
    assert_allclose(curve(auto, "one loop, corrected")[0], np.sort(np.diag(SIMULATED - LOOP)))


def test_one_neuron_has_no_pairs():
    cross, auto = comparison.covariance_distributions(*np.ones((3, 1, 1)), unit="1/ms").axes
    assert (means(cross), means(auto)) == ([], [1, 1, 1])
    assert "1/ms" in auto.get_xlabel()


def test_scatter_has_one_scale_on_both_axes():
    axes, _ = comparison.rate_scatter(SIMULATED[0], TREE[0] + 3, LOOP[0]).axes
    assert axes.get_xlim() == axes.get_ylim()
    assert axes.get_xlim()[1] > TREE[0].max() + 3


def test_scatter_names_each_of_few_neurons_at_its_point():
    figure = comparison.rate_scatter(SIMULATED[0], TREE[0], LOOP[0], labels=["a", 7, *"cde"])
    for axes, predicted in zip(figure.axes, (TREE[0], LOOP[0]), strict=True):
        assert [text.get_text() for text in axes.texts] == list("a7cde")
        assert_allclose([text.xy for text in axes.texts], np.c_[predicted, SIMULATED[0]])


def test_scatter_names_the_worst_of_many_neurons():
    rates, labels = np.arange(30.0), [f"n{i}" for i in range(30)]
    figure = comparison.rate_scatter(
        rates, rates + (rates == 4), rates - (rates == 9), labels=labels
    )
    assert [[text.get_text() for text in axes.texts] for axes in figure.axes] == [["n4"], ["n9"]]


def test_scatter_refuses_the_wrong_number_of_labels():
    with pytest.raises(ValueError, match="labels must name 5 neurons, got 2"):
        comparison.rate_scatter(SIMULATED[0], TREE[0], LOOP[0], labels=["a", "b"])


@pytest.mark.parametrize("tail", [1, -1])
def test_insets_cover_no_curve(tail):
    skewed = tail * np.random.default_rng(0).exponential(size=(60, 60)) ** 2
    figure = comparison.covariance_distributions(skewed, skewed, skewed)
    figure.draw_without_rendering()
    for axes in figure.axes:
        box = axes.child_axes[0].get_tightbbox()
        for line in axes.lines:
            assert not box.count_contains(line.get_transform().transform(line.get_xydata()))


def test_insets_give_each_mean_a_row_of_its_own():
    for axes in comparison.covariance_distributions(SIMULATED, TREE, LOOP, printed=PRINTED).axes:
        (inset,) = axes.child_axes
        assert_allclose(means(inset), means(axes))
        assert [line.get_ydata()[0] for line in inset.lines[:4]] == list(inset.get_yticks())
        assert inset.get_yticklabels()[3].get_text() == "simulation"


def test_the_simulated_mean_in_each_inset_has_its_error_bar():
    figure = comparison.covariance_distributions(SIMULATED, TREE, LOOP, mean_errors=(0.03, 0.07))
    entries = SIMULATED[np.triu_indices(5, 1)], SIMULATED.diagonal()
    for axes, values, error in zip(figure.axes, entries, (0.03, 0.07), strict=True):
        (bar,) = axes.child_axes[0].collections[0].get_segments()
        assert_allclose(bar[:, 0], [values.mean() - error, values.mean() + error])


def test_scatter_draws_the_standard_errors_of_the_simulation():
    axes, _ = comparison.rate_scatter(SIMULATED[0], TREE[0], LOOP[0], error=LOOP[1]).axes
    bars = np.array(axes.collections[-1].get_segments())
    assert_allclose(bars[:, :, 1], SIMULATED[0, :, None] + LOOP[1, :, None] * [-1, 1])


@pytest.mark.parametrize(("sign", "name"), [(True, "excitatory"), (False, "inhibitory")])
def test_scatter_names_no_empty_population(sign, name):
    figure = comparison.rate_scatter(SIMULATED[0], TREE[0], LOOP[0], excitatory=np.full(5, sign))
    assert figure.axes[0].get_legend_handles_labels()[1] == [name, "equality"]


def test_a_builder_leaves_the_callers_style_alone():
    with plt.rc_context({"axes.spines.top": True}):
        (axes,) = comparison.rate_distributions(SIMULATED[0], TREE[0], LOOP[0]).axes
        assert plt.rcParams["axes.spines.top"]
    assert not axes.spines["top"].get_visible()
