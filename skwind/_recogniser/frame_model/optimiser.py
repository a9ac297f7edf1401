"""Gradient descent for the network: Muon for the layers' weights, and Adam for the rest.

Muon (Jordan and others, 2024) moves a matrix along its orthogonalised momentum, so that rare
patterns are learnt as fast as common ones.
"""

import numpy as np

from skwind._runtime.jit import kernel

_MOMENTUM = 0.9
_MUON_LEARNING_RATE = 0.026
_ADAM_LEARNING_RATE = 0.005
_ADAM_BETA_2 = 0.99
# The coefficients of Muon's Newton-Schulz iteration, which pushes all singular values toward 1.
_NEWTON_SCHULZ = (3.4445, -4.775, 2.0315)
_ITERATIONS = 4
_TINY = 1e-12  # also keeps unused means from decaying into denormal numbers, which are slow


class Optimiser:
    """Changes ``parameters`` in place."""

    def __init__(self, parameters: list[np.ndarray], weight_decay: float) -> None:
        self._parameters = parameters
        self._weight_decay = weight_decay
        self._means = [np.zeros_like(array) for array in parameters]
        self._squares = [np.zeros_like(array) for array in parameters]

    def step(self, gradients: list[np.ndarray], lr_scale: float) -> None:
        """Apply one update, with the learning rates scaled by ``lr_scale``."""
        state = zip(self._parameters, gradients, self._means, self._squares, strict=True)
        for values, gradient, mean, square in state:
            if values.ndim > 2:
                shape = len(values), -1
                matrices = values.reshape(shape), gradient.reshape(shape), mean.reshape(shape)
                _muon(*matrices, lr_scale * _MUON_LEARNING_RATE, self._weight_decay)
            else:
                vectors = values.ravel(), gradient.ravel(), mean.ravel(), square.ravel()
                _adam(*vectors, lr_scale * _ADAM_LEARNING_RATE)


@kernel
def _adam(
    values: np.ndarray, gradient: np.ndarray, mean: np.ndarray, square: np.ndarray, rate: float
) -> None:
    for k in range(len(values)):
        mean[k] += (1 - _MOMENTUM) * (gradient[k] + _TINY - mean[k])
        square[k] += (1 - _ADAM_BETA_2) * (gradient[k] ** 2 + _TINY**2 - square[k])
        values[k] -= rate * mean[k] / (np.sqrt(square[k]) + 1e-8)


@kernel
def _muon(
    values: np.ndarray, gradient: np.ndarray, mean: np.ndarray, rate: float, weight_decay: float
) -> None:
    momentum = np.float32(_MOMENTUM)
    step = np.float32(1 - _MOMENTUM)
    mean[:] = momentum * mean + step * (gradient + np.float32(_TINY))
    direction = _orthogonalise(momentum * mean + step * gradient)  # with Nesterov's look-ahead
    values -= np.float32(rate) * (direction + np.float32(weight_decay) * values)


@kernel
def _orthogonalise(matrix: np.ndarray) -> np.ndarray:
    """Nearly the same singular vectors, with singular values close to 1."""
    linear, cubic, quintic = _NEWTON_SCHULZ
    matrix = matrix * np.float32(1 / (np.sqrt(np.sum(matrix * matrix)) + _TINY))
    for _ in range(_ITERATIONS):
        gram = matrix @ matrix.T
        polynomial = np.float32(cubic) * gram + np.float32(quintic) * (gram @ gram)
        for k in range(len(gram)):
            polynomial[k, k] += linear
        matrix = polynomial @ matrix
    return matrix
