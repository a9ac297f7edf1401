"""The one kind of layer that the network is made of, with its gradient.

Values have the shape (time, bands, channels). A layer is a convolution, max pooling and a ReLU.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skwind._recogniser.frame_model.matmul import indirect_matmul
from skwind._runtime.jit import kernel


class Activations(NamedTuple):
    """A layer's output, and what its gradient needs."""

    output: np.ndarray
    padded_input: np.ndarray
    responses: np.ndarray
    """Of the convolution, of shape (places in a pool, pools * channels)."""
    pooled: np.ndarray
    """The largest response of each pool."""


@dataclass
class Layer:
    """A convolution, max pooling and a ReLU."""

    weights: np.ndarray
    """Of shape (output channels, time, bands, input channels)."""
    bias: np.ndarray
    stride: int = 1
    """The output has one row for this many of the input."""
    time_pool: int = 1
    """The size of the max pool along time: ``stride``, or 1 for a strided convolution."""
    band_pool: int = 1
    dilation: int = 1
    """How far apart in time the kernel's rows are."""

    @property
    def reach(self) -> int:
        """How many rows of the input beyond its own an output row depends on, at most."""
        return self.weights.shape[1] // 2 * self.dilation

    def forward(self, values: np.ndarray) -> Activations:
        """Apply the layer."""
        channels_out, rows, bands, channels_in = self.weights.shape
        if values.shape[2] != channels_in:  # The compiled product would read past its arrays.
            raise ValueError(f"a layer for {channels_in} channels was given {values.shape[2]}")
        padded = self._pad(values, (rows - 1) // 2, bands // 2)
        matrix = self.weights.reshape(channels_out, -1).T
        responses = indirect_matmul(padded, *self._offsets(padded.shape), matrix)

        responses = responses.reshape(self.time_pool * self.band_pool, -1)
        pooled = responses[0] if len(responses) == 1 else responses.max(axis=0)
        shape = len(values) // self.stride, values.shape[1] // self.band_pool, channels_out
        output = _add_bias_and_rectify(pooled, self.bias).reshape(shape)
        return Activations(output, padded, responses, pooled)

    def backward(
        self, saved: Activations, gradient: np.ndarray, *, to_input: bool = True
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Backpropagate the output's gradient to the weights, the bias and the input."""
        channels_out = len(self.bias)
        grad_responses = _unpool(
            gradient.ravel(), saved.output.ravel(), saved.responses, saved.pooled
        )
        grad_responses = grad_responses.reshape(-1, channels_out)
        grad_bias = np.ones(len(grad_responses), np.float32) @ grad_responses

        patches, taps = self._offsets(saved.padded_input.shape)
        grad_matrix = indirect_matmul(saved.padded_input, taps, patches, grad_responses)
        grad_weights = grad_matrix.T.reshape(self.weights.shape)
        if not to_input:
            return grad_weights, grad_bias, np.empty(0, np.float32)
        return grad_weights, grad_bias, self._input_gradient(grad_responses, saved.output.shape)

    def _input_gradient(self, grad_responses: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        """The transposed convolution: a convolution with the kernel flipped."""
        channels_out, rows, bands, channels_in = self.weights.shape
        times, pools, _ = shape
        by_place = grad_responses.reshape(self.time_pool, self.band_pool, *shape)
        # Rows at which the kernel was not applied have no gradient.
        by_pool = np.zeros((times, self.stride, pools, self.band_pool, channels_out), np.float32)
        by_pool[:, : self.time_pool] = by_place.transpose(2, 0, 3, 1, 4)
        spread = by_pool.reshape(times * self.stride, pools * self.band_pool, channels_out)

        padded = self._pad(spread, rows // 2, (bands - 1) // 2)
        flipped = self.weights[:, ::-1, ::-1].transpose(1, 2, 0, 3).reshape(-1, channels_in)
        offsets = _offsets(padded.shape, rows, bands, self.dilation, 1, 1, 1)
        return indirect_matmul(padded, *offsets, flipped).reshape(*spread.shape[:2], channels_in)

    def _pad(self, values: np.ndarray, rows_before: int, bands_below: int) -> np.ndarray:
        """Add the zeros that give the convolution the size of its input."""
        _, kernel_rows, kernel_bands, _ = self.weights.shape
        times, bands, channels = values.shape
        shape = times + (kernel_rows - 1) * self.dilation, bands + kernel_bands - 1, channels
        padded = np.zeros(shape, np.float32)
        first = rows_before * self.dilation
        padded[first : first + times, bands_below : bands_below + bands] = values
        return padded

    def _offsets(self, padded_shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        _, rows, bands, _ = self.weights.shape
        pooling = self.stride, self.time_pool, self.band_pool
        return _offsets(padded_shape, rows, bands, self.dilation, *pooling)


@lru_cache(maxsize=32)  # Every batch of a training run has the same shape.
def _offsets(
    padded_shape: tuple[int, ...],
    kernel_rows: int,
    kernel_bands: int,
    dilation: int,
    stride: int,
    time_pool: int,
    band_pool: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Where each patch starts in the flattened input, and where each tap lies within a patch.

    The patches are ordered by their place in a pool first, so that pooling reads whole rows.
    """
    padded_times, padded_bands, channels = padded_shape
    times = (padded_times - (kernel_rows - 1) * dilation) // stride
    pools = (padded_bands - (kernel_bands - 1)) // band_pool
    row_size = padded_bands * channels

    row_in_pool, band_in_pool, time, pool = np.ogrid[:time_pool, :band_pool, :times, :pools]
    first_rows = time * stride + row_in_pool
    first_bands = pool * band_pool + band_in_pool
    patches = first_rows * row_size + first_bands * channels

    tap_row, tap_in_row = np.ogrid[:kernel_rows, : kernel_bands * channels]
    taps = tap_row * dilation * row_size + tap_in_row
    return patches.astype(np.uint64).ravel(), taps.astype(np.uint64).ravel()


def _add_bias_and_rectify(pooled: np.ndarray, bias: np.ndarray) -> np.ndarray:
    output = pooled.reshape(-1, len(bias)) + bias
    return np.maximum(output, 0, out=output)


@kernel
def _unpool(
    gradient: np.ndarray, output: np.ndarray, responses: np.ndarray, pooled: np.ndarray
) -> np.ndarray:
    """Pass the gradient to the largest response of each pool, where the ReLU let that through."""
    grad_responses = np.empty_like(responses)
    for place in range(len(responses)):
        for k in range(len(pooled)):
            passes = (responses[place, k] == pooled[k]) & (output[k] > 0)
            grad_responses[place, k] = gradient[k] * np.float32(passes)
    return grad_responses
