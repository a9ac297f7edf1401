"""Train the network on short crops of the recordings, of altered copies, and of weather."""

from collections import deque
from itertools import cycle

import numpy as np
from scipy import special

from skwind._recogniser.augmentation import Copier
from skwind._recogniser.examples import BACKGROUND, CALL, UNCHECKED, Clip, Examples, join_clips
from skwind._recogniser.frame_model.network import Network, TrainingPass, new_network
from skwind._recogniser.frame_model.optimiser import Optimiser

_BATCH_WINDOWS = 800
_CROP_SCORES = 48  # a crop is about eight calls long
_DROPOUT = 0.2
_CALL_WEIGHT = 2.0  # in the loss, against background
_WARM_UP = 0.05  # the shares of the steps over which the pace rises at first, and falls at last
_COOL_DOWN = 0.7
_WEATHER_WINDOWS = 200  # the length of one kind of weather
# Copies of calls, of other sounds, and of weather that are made for each step of training.
_COPIES_PER_STEP = (0.8, 0.5, 0.6)

# A mistake is a window of background that scores this high. The latest are shown again.
_MISTAKE = 0.4
_MISTAKES_KEPT = 200
# Unchecked sound is mostly background. Where it scores this high it may be a call, and is let be.
_MAY_BE_A_CALL = 0.6

# Where the crops come from, in turn.
_ROTA = ("calls", "others", "weather", "recordings", "mistakes", "calls", "weather", "mistakes")


def train_network(
    examples: Examples, steps: int, channels: int, rng: np.random.Generator
) -> Network:
    """A network that gives the log odds of each label."""
    network = new_network(len(examples.dof), examples.call_lengths, channels, rng)
    optimiser = Optimiser(network.parameters(), 0.02)
    # Where some calls are far longer than others, a crop must hold a whole one.
    crop_scores = max(_CROP_SCORES, int(2 * examples.call_lengths.max() / network.stride))
    crops = _Crops(_sources(examples, steps, rng), crop_scores * network.stride, rng)
    crops_per_batch = max(1, round(_BATCH_WINDOWS * network.averaging / crops.length))

    for step in range(steps):
        batch = crops.draw(crops_per_batch)
        done = TrainingPass(network, batch.ratios, _DROPOUT, rng)
        chance = special.expit(done.log_odds)
        # Each score stands for several windows, which may differ.
        marks = batch.marks.reshape(len(chance), network.stride, -1)
        call, background, unchecked = (
            (marks == mark).mean(axis=1, dtype=np.float32) for mark in (CALL, BACKGROUND, UNCHECKED)
        )
        crops.note_mistakes((chance * background).max(axis=1))

        # This is the gradient of the cross-entropy in the log odds.
        no_call = background + unchecked * (chance < _MAY_BE_A_CALL)
        error = chance * no_call - _CALL_WEIGHT * (1 - chance) * call
        pace = min((step + 1) / (_WARM_UP * steps), (1 - step / steps) / _COOL_DOWN, 1.0)
        optimiser.step(done.gradients(error / len(error)), pace)
    return network


def _sources(examples: Examples, steps: int, rng: np.random.Generator) -> dict[str, Clip]:
    copier = Copier(examples, rng)
    calls, others, weather = (
        len(examples.calls) + int(share * steps) for share in _COPIES_PER_STEP
    )
    return {
        "recordings": join_clips(examples.recordings),
        "calls": join_clips([copy.clip for copy in copier.of_calls(calls)]),
        "others": join_clips([copy.clip for copy in copier.of_other_sounds(others)]),
        "weather": join_clips(copier.of_weather(weather, _WEATHER_WINDOWS)),
    }


class _Crops:
    """Draws batches of crops, end to end, and comes back to those that the network got wrong."""

    def __init__(self, sources: dict[str, Clip], length: int, rng: np.random.Generator) -> None:
        self._sources, self.length, self._rng = sources, length, rng
        self._rota = cycle(_ROTA)
        self._mistakes: deque[tuple[str, int]] = deque(maxlen=_MISTAKES_KEPT)
        self._latest: list[tuple[str, int]] = []

    def draw(self, count: int) -> Clip:
        self._latest = [self._next_place() for _ in range(count)]
        crops = []
        for name, start in self._latest:
            ratios, marks = self._sources[name]
            rows = np.arange(start, start + self.length) % len(ratios)
            crops.append(Clip(ratios[rows], marks[rows]))
        return join_clips(crops)

    def note_mistakes(self, false_chances: np.ndarray) -> None:
        """Take the chance of a call that each score of the latest batch gave to background."""
        by_crop = false_chances.reshape(len(self._latest), -1)
        for (name, start), chances in zip(self._latest, by_crop, strict=True):
            # Beside a call, a high score is only a blurred edge.
            if name != "calls" and chances.max() > _MISTAKE:
                window = start + int(chances.argmax()) * self.length // len(chances)
                self._mistakes.append((name, window))

    def _next_place(self) -> tuple[str, int]:
        name = next(self._rota)
        if name == "mistakes":
            if self._mistakes:
                name, window = self._mistakes[self._rng.integers(len(self._mistakes))]
                return name, window - int(self.length * self._rng.uniform(0.25, 0.75))
            name = "recordings"
        return name, int(self._rng.integers(len(self._sources[name].ratios)))
