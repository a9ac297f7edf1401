"""The mask network: a multilayer perceptron that is applied to the features of every cell.

It was trained on synthetic calls and weather alone, by benchmarks/denoising_train.py.
"""

from functools import cache
from pathlib import Path

import numpy as np

from skwind._denoise.features import Features
from skwind._runtime.jit import kernel
from skwind._runtime.threads import one_blas_thread

#: Each layer's weights (outputs, inputs) and biases (outputs, 1), in float32.
Layers = list[tuple[np.ndarray, np.ndarray]]

WEIGHTS_FILE = Path(__file__).with_name("network.npz")
_BATCH = 2048  # cells at a time, about, to stay in cache


@cache
def trained_layers() -> Layers:
    """The layers that skwind ships."""
    with np.load(WEIGHTS_FILE) as arrays:
        count = len(arrays) // 2
        return [(arrays[f"weights{index}"], arrays[f"biases{index}"]) for index in range(count)]


def activations(layers: Layers, inputs: np.ndarray) -> list[np.ndarray]:
    """The inputs (features, cells) and each layer's outputs. All but the last are rectified."""
    values = [inputs]
    for number, (weights, biases) in enumerate(layers, 1):
        outputs = weights @ values[-1]
        _add_and_rectify(outputs, biases, 0.0 if number < len(layers) else -np.inf)
        values.append(outputs)
    return values


def mask_logits(features: Features, lowest: int) -> np.ndarray:
    """The logits of two gains for the bands from ``lowest`` up, as (2, bands, frames).

    The first gain keeps calls. The second keeps calls and clicks.
    """
    layers = trained_layers()
    bands, frames = features.powers.shape
    logits = np.empty((2, bands, frames), np.float32)
    bands_at_once = max(1, _BATCH // frames)
    with one_blas_thread():
        for first in range(lowest, bands, bands_at_once):
            stop = first + bands_at_once
            inputs = features.of_bands(first, stop)
            outputs = activations(layers, inputs.reshape(len(inputs), -1))[-1]
            logits[:, first:stop] = outputs.reshape(2, -1, frames)
    return logits[:, lowest:]


@kernel
def _add_and_rectify(outputs: np.ndarray, biases: np.ndarray, least: float) -> None:
    """``np.maximum(outputs + biases, least)``, in place and in one pass."""
    limit = np.float32(least)
    for unit in range(len(outputs)):
        row, bias = outputs[unit], biases[unit, 0]
        for cell in range(len(row)):
            value = row[cell] + bias
            row[cell] = limit if value < limit else value
