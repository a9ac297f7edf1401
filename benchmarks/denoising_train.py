"""Train the denoiser's mask network on synthetic sound, and write skwind/_denoise/network.npz.

``python benchmarks/denoising_train.py`` takes about four minutes on one core.

The loss has two terms. The first is the cross-entropy between the network's gains and the ideal
ones, in which the ridges of visible calls have a weight of their own. The second is the logarithm
of each scene's squared error, which is the negative of its signal-to-distortion ratio (SDR).
Without the second, the network erases fewer calls but removes less noise, most of all in howls.
"""

from itertools import pairwise

import numpy as np
from mask_training.examples import (
    BY_AMPLITUDE,
    UNIFORMLY,
    VISIBLE,
    make_training_set,
    systematic_sample,
)

from skwind._denoise.network import WEIGHTS_FILE, activations

HIDDEN_UNITS = (56, 24)
DRAW_WEIGHTS = {BY_AMPLITUDE: 0.3, UNIFORMLY: 0.15, VISIBLE: 0.4}  # in the cross-entropy
OUTPUT_WEIGHTS = np.array([[1], [0.3]], np.float32)  # The output that keeps clicks matters less.
SDR_WEIGHT = 0.1
LEAST_ERROR = 3e-5  # of a scene's energy: an SDR beyond 45 dB earns nothing more
LARGEST_SDR_GRADIENT = 3  # for one cell, since a few cells hold much of a scene's energy

ROUNDS = 12  # Cells are drawn afresh for each, by the size of their gradients.
STEPS_PER_ROUND = 4000
BATCH = 512
LEARNING_RATE = 5e-3
WARM_UP_STEPS = 300
WEIGHT_DECAY = 0.05


class AdamW:
    """Adam with decoupled weight decay (Loshchilov and Hutter, 2019). It updates in place."""

    def __init__(self, layers):
        self.arrays = [array for layer in layers for array in layer]
        self.decays = [WEIGHT_DECAY, 0] * len(layers)  # Biases do not decay.
        self.means = [np.zeros_like(array) for array in self.arrays]
        self.squares = [np.zeros_like(array) for array in self.arrays]

    def update(self, gradients, rate):
        states = self.arrays, self.decays, self.means, self.squares, gradients
        for array, decay, mean, square, gradient in zip(*states, strict=True):
            mean += 0.1 * (gradient - mean)
            square += 0.005 * (gradient**2 - square)
            array -= rate * (mean / (np.sqrt(square) + 1e-6) + decay * array)


def train(data, seed=0):
    """Give the trained layers."""
    rng = np.random.default_rng(seed)
    inputs = data.features.astype(np.float32)
    means = inputs[::20].mean(axis=0)
    scales = 1 / inputs[::20].std(axis=0)
    inputs -= means
    inputs *= scales

    layers = []
    for fan_in, fan_out in pairwise([inputs.shape[1], *HIDDEN_UNITS, 2]):
        weights = rng.standard_normal((fan_out, fan_in), np.float32) / fan_in**0.5
        layers.append((weights, np.zeros((fan_out, 1), np.float32)))

    optimiser = AdamW(layers)
    step = 0
    for number in range(ROUNDS):
        # The SDR of an untrained network is no guide, so the first round does without it.
        density, loss_weights = importance(layers, inputs, data, SDR_WEIGHT if number else 0)
        drawn = rng.permutation(systematic_sample(density, STEPS_PER_ROUND * BATCH, rng))
        for batch in drawn.reshape(-1, BATCH):
            step += 1
            rate = min(1, step / WARM_UP_STEPS) * (1 - step / (ROUNDS * STEPS_PER_ROUND))
            rows = (array.take(batch, axis=0).T for array in (inputs, data.targets, loss_weights))
            optimiser.update(gradients(layers, *rows), LEARNING_RATE * rate)

    # The first layer takes over the standardisation.
    weights, biases = layers[0]
    weights = weights * scales
    return [(weights, biases - weights @ means[:, None]), *layers[1:]]


def importance(layers, inputs, data, sdr_weight):
    """How often to draw each cell, and its weights in the two losses once it is drawn."""
    chunks = np.array_split(inputs, len(inputs) // 4096)
    gains = sigmoid(np.concatenate([activations(layers, chunk.T)[-1][0] for chunk in chunks]))
    ideal = data.targets[:, 0]

    # The error is the call that is lost, and the noise that is left.
    errors = data.energy * (ideal * (1 - gains) ** 2 + (1 - ideal) * gains**2)
    scene_energies = np.bincount(data.scene, data.energy)
    scene_errors = np.bincount(data.scene, errors) + LEAST_ERROR * scene_energies
    cells_per_scene = len(inputs) / len(scene_errors)
    sdr_weights = sdr_weight * cells_per_scene * data.energy / scene_errors[data.scene]
    entropy_weights = np.array(list(DRAW_WEIGHTS.values()))[data.draw]

    # The small constants keep every cell in play, since the network changes within a round.
    miss = np.abs(gains - ideal)
    density = entropy_weights * (miss + 0.05) + sdr_weights * 2 * (
        miss * gains * (1 - gains) + 1e-4
    )
    density = (density / density.mean() + 0.1) / 1.1
    loss_weights = np.column_stack([entropy_weights, sdr_weights]) / density[:, None]
    return density, loss_weights.astype(np.float32)


def gradients(layers, inputs, targets, loss_weights):
    """The gradients of each layer's weights and biases in turn, by backpropagation."""
    *layer_inputs, logits = activations(layers, inputs)
    gains = sigmoid(logits)
    entropy_weights, sdr_weights = loss_weights
    miss = gains - targets
    delta = miss * entropy_weights * OUTPUT_WEIGHTS
    sdr_delta = sdr_weights * 2 * miss[0] * gains[0] * (1 - gains[0])
    delta[0] += sdr_delta.clip(-LARGEST_SDR_GRADIENT, LARGEST_SDR_GRADIENT)

    found = []
    for index in reversed(range(len(layers))):
        found = [delta @ layer_inputs[index].T, delta.sum(axis=1, keepdims=True), *found]
        if index:
            weights, _ = layers[index]
            delta = (weights.T @ delta) * (layer_inputs[index] > 0)
    return found


def sigmoid(logits):
    return 1 / (1 + np.exp(-logits.clip(-30, 30)))


def save(layers):
    arrays = {}
    for index, (weights, biases) in enumerate(layers):
        arrays |= {f"weights{index}": weights, f"biases{index}": biases}
    np.savez(WEIGHTS_FILE, **arrays)


if __name__ == "__main__":
    save(train(make_training_set()))
