"""Train the network by gradient descent on batches of crops."""

import math

import numpy as np
from scipy import special

from skwind._recogniser.batches import BatchSampler, join_crops
from skwind._recogniser.frame_model.network import TrainingPass, new_network
from skwind._recogniser.frame_model.optimiser import Optimiser
from skwind._recogniser.training_set import CALL, IGNORED, TrainingSet

# The lengths of a batch and of a crop, in time steps after the first layer, which set the cost.
_BATCH_ROWS = 512
_CROP_ROWS = 32
_DROPOUT = 0.25
_WEIGHT_DECAY = 0.1
_CALL_WEIGHT = 4.0  # in the loss, against background
# The shares of the steps over which the learning rate rises at first, and falls at last.
_WARM_UP = 0.05
_DECAY = 0.7
_FALSE_ALARM = 0.25  # A crop without a call is replayed if a frame of it scores this high.


class NetworkLearner:
    """A network in training, for ``n_steps`` batches in all."""

    is_network = True

    def __init__(
        self,
        data: TrainingSet,
        n_steps: int,
        n_channels: int,
        gain_limit: float | None,
        rng: np.random.Generator,
    ) -> None:
        self.network = new_network(len(data.dof), data.call_lengths, n_channels, rng)
        self.network.gain_limit = gain_limit
        self._optimiser = Optimiser(self.network.parameters(), _WEIGHT_DECAY)
        self._n_steps, self._rng = n_steps, rng

        self.stride = self.network.stride
        windows_per_row = self.network.spectral[0].stride
        # Where some calls are far longer than others, a crop must hold a whole one.
        length = max(_CROP_ROWS * windows_per_row, 2 * data.call_lengths.max())
        self.crop_length = math.ceil(length / self.stride) * self.stride
        self._batch_size = max(1, round(_BATCH_ROWS * windows_per_row / self.crop_length))

    def train(self, sampler: BatchSampler, start: float, stop: float) -> None:
        """Do the steps from ``start`` to ``stop``, which are shares of them all."""
        for step in range(round(start * self._n_steps), round(stop * self._n_steps)):
            warming_up = (step + 1) / (_WARM_UP * self._n_steps)
            decaying = (1 - step / self._n_steps) / _DECAY
            self._step(sampler, lr_scale=min(warming_up, decaying, 1.0))

    def log_odds(self, ratios: np.ndarray) -> np.ndarray:
        """Of shape (frames, labels)."""
        return self.network.log_odds(ratios)

    def _step(self, sampler: BatchSampler, lr_scale: float) -> None:
        crops = sampler.draw(self._batch_size)
        batch = join_crops(crops)
        forward = TrainingPass(self.network, batch.ratios, _DROPOUT, self._rng)
        scores = special.expit(forward.log_odds)

        # Each frame covers several windows, whose targets may differ.
        targets = batch.targets.reshape(len(scores), self.stride, -1)
        positive = (targets == CALL).mean(axis=1, dtype=np.float32)
        negative = (targets != IGNORED).mean(axis=1, dtype=np.float32) - positive
        # This is the gradient of the weighted cross-entropy with respect to the log odds.
        error = scores * negative - _CALL_WEIGHT * (1 - scores) * positive
        self._optimiser.step(forward.gradients(error / len(error)), lr_scale)

        # Crops with a call are not replayed: a high score beside one is only an inexact edge.
        has_call = positive.reshape(len(crops), -1).any(axis=1)
        highest = (scores * negative).reshape(len(crops), -1).max(axis=1)
        for number in np.flatnonzero(~has_call & (highest > _FALSE_ALARM)):
            sampler.replay_later(crops[number])
