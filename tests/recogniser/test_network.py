"""The network's arithmetic, against scipy's correlation and finite differences."""

from dataclasses import asdict
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, special

from skwind import ConvolutionalNetwork
from skwind._recogniser.frame_model.gain_control import with_gain_control
from skwind._recogniser.frame_model.layers import Layer
from skwind._recogniser.frame_model.matmul import indirect_matmul
from skwind._recogniser.frame_model.network import TrainingPass, new_network
from skwind._recogniser.frame_model.optimiser import _orthogonalise


def plain_forward(layer, values):
    channels_out, rows, bands, _ = layer.weights.shape
    span = (rows - 1) * layer.dilation
    before = (rows - 1) // 2 * layer.dilation
    padded = np.pad(values, ((before, span - before), (bands // 2, bands // 2), (0, 0)))
    spread = np.zeros((channels_out, span + 1, *layer.weights.shape[2:]))
    spread[:, :: layer.dilation] = layer.weights
    full = np.stack([signal.correlate(padded, kernel, "valid")[..., 0] for kernel in spread], -1)
    pools = full.reshape(len(full) // layer.stride, layer.stride, -1, layer.band_pool, channels_out)
    return (pools[:, : layer.time_pool].max(axis=(1, 3)) + layer.bias).clip(0)


@given(
    rows=st.integers(1, 4),
    bands=st.sampled_from([1, 3, 5]),
    stride=st.integers(1, 3),
    pools_time=st.booleans(),
    band_pool=st.sampled_from([1, 2, 4]),
    dilation=st.integers(1, 4),
)
def test_a_layer_is_a_convolution_a_pool_and_a_rectifier(
    rows, bands, stride, pools_time, band_pool, dilation
):
    rng = np.random.default_rng(0)
    weights = rng.normal(size=(3, rows, bands, 2)).astype(np.float32)
    time_pool, dilation = (stride, 1) if pools_time else (1, dilation)
    layer = Layer(weights, np.float32([0.5, -1, 0]), stride, time_pool, band_pool, dilation)
    values = rng.normal(size=(12, 8, 2)).astype(np.float32)
    expected = plain_forward(layer, values)
    assert layer.forward(values).output == pytest.approx(expected, abs=1e-4)


@given(n_rows=st.integers(1, 9), n_columns=st.integers(1, 500), width=st.integers(1, 40))
def test_the_indirect_product_agrees_with_numpy(n_rows, n_columns, width):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(20, 30)).astype(np.float32)
    rows, columns = (rng.integers(300, size=size, dtype=np.uint64) for size in (n_rows, n_columns))
    matrix = rng.normal(size=(n_columns, width)).astype(np.float32)
    expected = values.ravel()[rows[:, None] + columns] @ matrix
    assert indirect_matmul(values, rows, columns, matrix) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("call_length", [5, 30, 100])
def test_gradients_agree_with_finite_differences(call_length):
    rng = np.random.default_rng(0)
    network = new_network(13, np.array([call_length, call_length]), 4, rng)
    network.output_weights *= 50
    ratios = rng.exponential(size=(10 * network.stride, 13)).astype(np.float32)
    error = rng.normal(size=(10, 2)).astype(np.float32)
    done = TrainingPass(network, ratios, 0.0, rng)
    assert done.log_odds == pytest.approx(network.log_odds(ratios))

    for values, gradient in zip(network.parameters(), done.gradients(error), strict=True):
        # Along the gradient itself, the loss rises at the rate of the gradient's length.
        length, start = np.linalg.norm(gradient), values.copy()
        losses = []
        for step in (3e-4, -3e-4):
            values[...] = start + step * gradient / length
            losses.append((error * network.log_odds(ratios)).sum(dtype=float))
        values[...] = start
        assert (losses[0] - losses[1]) / 6e-4 == pytest.approx(length, rel=0.05)


@pytest.mark.parametrize("level", [1e3, 1e5, 1e7])
def test_gain_control_holds_a_loud_sound_at_its_limit_and_keeps_its_shape(level):
    ratios = np.ones((60, 43), np.float32)
    ratios[30, [17, 19]] += [level, level / 10]
    excess = with_gain_control(ratios, 30, rows_per_frame=2) - 1
    assert excess[30, 17] == pytest.approx(level / (1 + (level + 2) / 30), rel=1e-3)
    assert excess[30, 19] == pytest.approx(excess[30, 17] / 10, rel=1e-3)
    assert np.count_nonzero(excess) == 2


@pytest.mark.parametrize("gain_limit", [None, 30])
@pytest.mark.parametrize("call_length", [5, 13, 30, 100])
def test_nothing_beyond_its_reach_bears_on_a_score(call_length, gain_limit):
    rng = np.random.default_rng(0)
    network = new_network(16, np.array([call_length]), 8, rng)
    network.gain_limit = gain_limit
    stride, reach = network.stride, network.reach
    ratios = rng.exponential(size=((4 * reach + 1) * stride, 16)).astype(np.float32)
    changed = ratios.copy()
    changed[2 * reach * stride : (2 * reach + 1) * stride] = 1e4
    moved = np.flatnonzero(network.log_odds(ratios) != network.log_odds(changed)) - 2 * reach
    assert 0.8 * reach < np.abs(moved).max() <= reach
    assert np.abs(moved).max() * stride > 2 * call_length


def test_asking_the_second_network_only_near_sounds_changes_no_score():
    rng = np.random.default_rng(0)
    networks = [new_network(16, np.array([13]), 8, rng) for _ in range(2)]
    networks[1].gain_limit = 30  # It then reaches further than the first.
    ratios = np.ones((4001, 16), np.float32)
    for window in (0, 1200, 1230, 3000, 4000):
        ratios[window] = 1e6
    for network in networks:
        network.output_weights[:] = np.abs(network.output_weights)  # so that a sound scores high
    # Silence is to score just too low to be asked about.
    networks[0].output_bias += special.logit(0.09) - networks[0].log_odds(ratios)[1000]
    first, second = (special.expit(net.log_odds(ratios).astype(float)) for net in networks)
    heard = first >= 0.1
    assert 0 < heard.mean() < 0.2

    model = ConvolutionalNetwork()
    model.networks_ = [asdict(network) for network in networks]
    expected = np.where(heard, special.expit(special.logit([first, second]).mean(axis=0)), first)
    assert model._scores(SimpleNamespace(energies=ratios)) == pytest.approx(expected, abs=1e-5)


def test_an_update_keeps_its_directions_and_evens_out_their_sizes():
    rng = np.random.default_rng(0)
    left, _, right = np.linalg.svd(rng.normal(size=(8, 30)), full_matrices=False)
    gradient = (left * np.geomspace(1, 0.02, 8)) @ right
    sizes = left.T @ _orthogonalise(gradient.astype(np.float32)) @ right.T
    assert sizes == pytest.approx(np.eye(8), abs=0.35)
    assert sizes == pytest.approx(np.diag(np.diag(sizes)), abs=1e-3)
