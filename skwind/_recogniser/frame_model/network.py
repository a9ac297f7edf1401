"""A small convolutional network from adjusted energies to the log odds of each kind of call.

Two layers look at patches of the spectrogram, and learn shapes such as tones, sweeps and clicks.
A third, dense one combines all bands at each time. The rest are residual, dilated convolutions
along time. A last, linear one gives the log odds.
"""

import math
from dataclasses import dataclass

import numpy as np

from skwind._recogniser.frame_model import gain_control
from skwind._recogniser.frame_model.layers import Layer

_STEPS_PER_CALL = 6  # the network gives at least this many frames along a call, where it can
_CONTEXT = 3  # the layers along time see this many calls' lengths on either side
_MOST_TIME_LAYERS = 8
_BAND_POOLS = (4, 2)
NOISE_LEVEL = 0.6  # the mean of log(1 + ratio) in noise, so that zero padding stands for noise
_INITIAL_BIAS = -1.5  # about the log odds that a training window lies in a call


@dataclass
class Network:
    """The layers, in order."""

    averaging: int
    """How many windows are averaged before the first layer."""
    spectral: list[Layer]
    summary: Layer
    temporal: list[Layer]
    output_weights: np.ndarray
    """Of shape (labels, channels)."""
    output_bias: np.ndarray
    gain_limit: float | None = None
    """The ratio to the noise at which gain control holds the input's peaks; None if it is off."""

    @property
    def stride(self) -> int:
        """How many windows one output frame covers."""
        return self.averaging * math.prod(layer.stride for layer in self.spectral)

    @property
    def reach(self) -> int:
        """How far to either side, in frames, the input can change a frame's output, at most."""
        of_layers = sum(layer.reach for layer in (*self.spectral, *self.temporal))
        return of_layers if self.gain_limit is None else of_layers + gain_control.REACH

    def parameters(self) -> list[np.ndarray]:
        """The weights and the bias of each layer in turn. Training changes them in place."""
        layers = [*self.spectral, self.summary, *self.temporal]
        arrays = [array for layer in layers for array in (layer.weights, layer.bias)]
        return [*arrays, self.output_weights, self.output_bias]

    def log_odds(self, ratios: np.ndarray) -> np.ndarray:
        """Of shape (frames, labels), for ``ratios`` (windows, bands) of energy to noise floor."""
        values = self._prepare(ratios)
        for layer in self.spectral:
            values = layer.forward(values).output
        values = self.summary.forward(values.reshape(len(values), 1, -1)).output
        for layer in self.temporal:
            values += layer.forward(values).output
        return values[:, 0] @ self.output_weights.T + self.output_bias

    def _prepare(self, ratios: np.ndarray) -> np.ndarray:
        """Compress the ratios, and pad them to whole frames and whole pools of bands."""
        windows, bands = ratios.shape
        pool = math.prod(layer.band_pool for layer in self.spectral)
        shape = (_round_up(windows, self.stride), _round_up(bands, pool))
        padded = np.ones(shape, np.float32)
        padded[:windows, :bands] = ratios
        if self.averaging > 1:
            padded = padded.reshape(-1, self.averaging, shape[1]).mean(axis=1)
        if self.gain_limit is not None:
            rows_per_frame = self.stride // self.averaging
            padded = gain_control.with_gain_control(padded, self.gain_limit, rows_per_frame)
        return (np.log(1 + padded) - np.float32(NOISE_LEVEL))[:, :, None]


class TrainingPass:
    """A forward pass over one batch, with the activations that backpropagation needs."""

    def __init__(
        self, network: Network, ratios: np.ndarray, dropout: float, rng: np.random.Generator
    ) -> None:
        self._network = network
        self._passes = []
        values = network._prepare(ratios)
        for layer in network.spectral:
            self._passes.append(layer.forward(values))
            values = self._passes[-1].output

        values = values.reshape(len(values), 1, -1)
        kept = rng.random(values.shape, np.float32) > dropout
        self._dropout = kept * np.float32(1 / (1 - dropout))
        self._passes.append(network.summary.forward(values * self._dropout))
        values = self._passes[-1].output

        for layer in network.temporal:
            self._passes.append(layer.forward(values))
            values = values + self._passes[-1].output
        self._features = values[:, 0]
        self.log_odds = self._features @ network.output_weights.T + network.output_bias

    def gradients(self, error: np.ndarray) -> list[np.ndarray]:
        """Backpropagate the gradient with respect to ``log_odds`` to each of the `parameters`."""
        network, passes = self._network, list(self._passes)
        backwards = [error.sum(axis=0), error.T @ self._features]
        error = (error @ network.output_weights)[:, None]

        for layer in reversed(network.temporal):
            grad_weights, grad_bias, grad_input = layer.backward(passes.pop(), error)
            backwards += [grad_bias, grad_weights]
            error = error + grad_input  # the residual connection

        grad_weights, grad_bias, error = network.summary.backward(passes.pop(), error)
        backwards += [grad_bias, grad_weights]
        error = error * self._dropout

        for layer in reversed(network.spectral):
            done = passes.pop()
            grad_weights, grad_bias, error = layer.backward(done, error, to_input=bool(passes))
            backwards += [grad_bias, grad_weights]
        return backwards[::-1]


def new_network(
    bands: int, call_lengths: np.ndarray, channels: int, rng: np.random.Generator
) -> Network:
    """Random weights, in a shape that suits calls of these typical lengths (in windows)."""
    wanted_stride = int(call_lengths.min() / _STEPS_PER_CALL)
    first_stride = 2 if wanted_stride >= 2 else 1
    second_stride = max(1, wanted_stride // 2)

    def layer(shape: tuple[int, int, int, int], gain: float, **layout: int) -> Layer:
        # He initialisation, scaled down by ``gain``.
        std = gain * math.sqrt(2 / math.prod(shape[1:]))
        weights = rng.normal(0, std, shape).astype(np.float32)
        return Layer(weights, np.zeros(shape[0], np.float32), **layout)

    first = layer((channels, 4, 5, 1), 1.0, stride=first_stride, band_pool=_BAND_POOLS[0])
    second = layer(
        (channels, 3, 3, channels),
        0.7,
        stride=second_stride,
        time_pool=second_stride,
        band_pool=_BAND_POOLS[1],
    )
    width = 2 * channels
    pools = math.ceil(bands / math.prod(_BAND_POOLS))
    summary = layer((width, 1, 1, pools * channels), 0.7)

    # Each layer along time doubles the receptive field.
    longest_call = call_lengths.max() / (first_stride * second_stride)
    depth = round(math.log2(_CONTEXT * max(longest_call, _STEPS_PER_CALL)))
    depth = min(depth, _MOST_TIME_LAYERS)
    temporal = [layer((width, 3, 1, width), 0.3, dilation=2**level) for level in range(depth)]

    labels = len(call_lengths)
    output_weights = rng.normal(0, 0.02, (labels, width)).astype(np.float32)
    output_bias = np.full(labels, _INITIAL_BIAS, np.float32)
    return Network(1, [first, second], summary, temporal, output_weights, output_bias)


def _round_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple
