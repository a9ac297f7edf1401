"""Draw batches of crops for one model: calls, other sounds, synthetic ones and hard negatives."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import chain, count, cycle

import numpy as np
from scipy import ndimage

from skwind._recogniser import synthesis
from skwind._recogniser.augmentation import SLIGHT, STRONG, Augmenter, Crop, Warp
from skwind._recogniser.training_set import BACKGROUND, CALL, IGNORED, UNLABELLED, TrainingSet

# The sources of successive crops; see the methods of `BatchSampler`. The shares set class balance.
_SOURCES = (
    *("call", "other", "distractor", "replay", "call", "hard", "weather", "replay"),
    *("call", "other", "distractor", "replay", "call", "hard", "call", "unaltered"),
)
_SYNTHETIC_CROPS = 600  # of distractors, and of weather
_REPLAY_CROPS = 800
# The share of backgrounds that come from unlabelled audio. Mixing calls into it stops the model
# from using the recorder as a cue, but a larger share masks the calls with other animals.
_UNLABELLED_BACKGROUND = 0.3
_UNWARPED_NEGATIVES = 0.5  # the share of other sounds that are warped no more than calls are
_PASTED_NEGATIVES = 0.5  # the share of negatives that are pasted, if any call is
_LOUD = 0.6  # in log energy: a window holds a sound if its peak is this far above the usual one
_LOUDEST_NOISE = 4.0  # ratio: a background is clipped here for weather, so that no animal remains


class SyntheticSounds:
    """Distractors and weather, made on first use and shared by the models of all folds."""

    def __init__(self, data: TrainingSet, length: int, rng: np.random.Generator) -> None:
        self._data, self._rng = data, rng
        self.length = length
        self._distractors: dict[tuple[int, int], np.ndarray] = {}
        self._weather: dict[int, np.ndarray] = {}

    def distractor(self, label: int) -> np.ndarray:
        """The energy of a random song in one label's bands."""
        data = self._data
        key = label, int(self._rng.integers(max(1, _SYNTHETIC_CROPS // len(data.calls))))
        if key not in self._distractors:
            call = data.call_lengths[label], data.call_bands[label]
            self._distractors[key] = synthesis.distractor(
                self.length, len(data.dof), *call, self._rng
            )
        return self._distractors[key]

    def weather(self) -> np.ndarray:
        """The factor by which some weather changes the noise."""
        key = int(self._rng.integers(_SYNTHETIC_CROPS))
        if key not in self._weather:
            self._weather[key] = synthesis.weather(self.length, len(self._data.dof), self._rng)
        return self._weather[key]


class BatchSampler:
    """Draws crops from all of a training set except the parts in the fold ``held_out``.

    ``targets`` replace the training set's own, and ``hard_negatives`` are spans (n, 2).
    """

    def __init__(
        self,
        data: TrainingSet,
        targets: np.ndarray,
        hard_negatives: np.ndarray,
        held_out: int | None,
        synthetic: SyntheticSounds,
        rng: np.random.Generator,
        warp_negatives: bool = False,
    ) -> None:
        self._data, self._targets, self._synthetic, self._rng = data, targets, synthetic, rng
        self.crop_length = synthetic.length
        self._augmenter = Augmenter(data, self.crop_length, rng)
        self._sources = cycle(_SOURCES)
        self._replay: deque[Crop] = deque(maxlen=_REPLAY_CROPS)

        in_training = (data.part_folds != held_out)[data.parts] & ~data.silent
        self._calls = [self._weighted_spans(calls, in_training) for calls in data.calls]
        self._hard_negatives = self._weighted_spans(hard_negatives, in_training)
        is_unlabelled = (targets == UNLABELLED).all(axis=1)
        has_target = in_training & (targets != IGNORED).all(axis=1)
        self._labelled = np.flatnonzero(has_target & ~is_unlabelled)

        # Half a call's length is left on either side of a call, for its echo.
        in_call = (targets == CALL).any(axis=1)
        near_call = ndimage.maximum_filter1d(in_call, int(data.call_lengths.min()) | 1)
        is_background = has_target & ~near_call
        pools = (
            np.flatnonzero(is_background & ~is_unlabelled),
            np.flatnonzero(is_background & is_unlabelled),
        )
        self._backgrounds = [pool for pool in pools if len(pool) >= self.crop_length]
        # If all background is unlabelled, it is the audio to be searched, and lacks no species.
        self._warp_negatives = warp_negatives and len(pools[0]) >= self.crop_length
        self._sounds = [
            [self._loud_windows(pool, label) for pool in self._backgrounds]
            for label in range(len(data.calls))
        ]

    def draw(self, n_crops: int) -> list[Crop]:
        """The next ``n_crops`` crops."""
        makers: dict[str, Callable[[int], Crop]] = {
            "call": self._call,
            "other": self._other_sound,
            "hard": self._hard_negative,
            "distractor": self._distractor,
            "weather": self._weather,
            "replay": self._replayed,
            "unaltered": self._unaltered,
        }
        labels = self._rng.integers(len(self._calls), size=n_crops)
        return [makers[next(self._sources)](label) for label in labels]

    def replay_later(self, crop: Crop) -> None:
        """Keep a crop that the model got wrong, to draw it again. Only the latest are kept."""
        self._replay.append(crop)

    def _weighted_spans(
        self, spans: np.ndarray, in_training: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The spans that are not held out, and their cumulative weights."""
        spans = spans[in_training[self._data.middles(spans)]]
        return spans, self._balanced(self._data.middles(spans), np.ones(len(spans)))

    def _loud_windows(self, pool: np.ndarray, label: int) -> tuple[np.ndarray, np.ndarray]:
        """The windows of ``pool``, and cumulative weights that favour sounds in a label's bands."""
        weights = np.sqrt(loudness(self._data.peaks[pool, label])) + 1e-3
        return pool, self._balanced(pool, weights)

    def _balanced(self, windows: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Cumulative weights, with each part's total replaced by its square root.

        The many sounds of one recording are often of one animal, which must not outweigh the rest.
        """
        parts = self._data.parts[windows]
        totals = np.bincount(parts, weights)
        return np.cumsum(weights / np.sqrt(totals[parts]))

    def _choose(self, items: np.ndarray, cumulative_weights: np.ndarray) -> np.ndarray:
        point = self._rng.random() * cumulative_weights[-1]
        return items[cumulative_weights.searchsorted(point)]

    def _call(self, label: int) -> Crop:
        if not len(self._calls[label][0]):  # They all lie in digital silence.
            return self._other_sound(label)
        spans = (self._choose(*self._calls[label]) for _ in count())
        first = next(spans)
        is_trimmed = self._data.part_is_trimmed[self._data.parts[int(first.mean())]]
        return self._augmented(chain([first], spans), label, is_trimmed)

    def _other_sound(self, label: int) -> Crop:
        warp = self._negative_warp()
        pools = self._sounds[label]
        if not pools:
            return self._distractor(label)
        pool = pools[self._rng.integers(len(pools))]
        spans = (self._span_around(int(self._choose(*pool)), label) for _ in count())
        return self._augmented(spans, label, self._pastes_a_negative(), warp)

    def _negative_warp(self) -> Warp:
        """Strongly warped sounds stand for the species that the labelled recordings lack."""
        if not self._warp_negatives or self._rng.random() < _UNWARPED_NEGATIVES:
            return SLIGHT
        return STRONG

    def _hard_negative(self, label: int) -> Crop:
        if not len(self._hard_negatives[0]):
            return self._other_sound(label)
        spans = (self._choose(*self._hard_negatives) for _ in count())
        return self._augmented(spans, label, self._pastes_a_negative())

    def _span_around(self, window: int, label: int) -> np.ndarray:
        """As long as a call, but within the window's part."""
        half_a_call = self._data.call_lengths[label] / 2
        part = self._data.parts[window]
        start = max(window + 0.5 - half_a_call, self._data.part_edges[part])
        end = min(window + 0.5 + half_a_call, self._data.part_edges[part + 1])
        return np.array([start, end])

    def _pastes_a_negative(self) -> bool:
        """Where calls are pasted, so are other sounds, or pasting would be a cue for a call."""
        return bool(self._data.part_is_trimmed.any()) and self._rng.random() < _PASTED_NEGATIVES

    def _augmented(
        self, spans: Iterator[np.ndarray], label: int, paste: bool, warp: Warp = SLIGHT
    ) -> Crop:
        if paste:
            return self._augmenter.paste(spans, label, self._targets, self._background(), warp)
        return self._augmenter.augment(next(spans), label, self._targets, self._background(), warp)

    def _distractor(self, label: int) -> Crop:
        return self._augmenter.add(self._synthetic.distractor(label), self._background())

    def _weather(self, label: int) -> Crop:
        ratios, targets = self._background()
        return Crop(np.minimum(ratios, _LOUDEST_NOISE) * self._synthetic.weather(), targets)

    def _replayed(self, label: int) -> Crop:
        if not self._replay:
            return self._other_sound(label)
        return self._replay[self._rng.integers(len(self._replay))]

    def _unaltered(self, label: int) -> Crop:
        if not len(self._labelled):
            return self._other_sound(label)
        return self._run_of(self._labelled)

    def _background(self) -> Crop:
        if not self._backgrounds:
            targets = np.full((self.crop_length, len(self._calls)), BACKGROUND, np.int8)
            return Crop(self._augmenter.plain_noise(), targets)
        is_unlabelled = self._rng.random() < _UNLABELLED_BACKGROUND
        return self._run_of(self._backgrounds[-1 if is_unlabelled else 0])

    def _run_of(self, pool: np.ndarray) -> Crop:
        """Consecutive windows of ``pool``, from a random start."""
        start = self._rng.integers(len(pool))
        windows = pool.take(np.arange(start, start + self.crop_length), mode="wrap")
        return Crop(self._data.ratios.take(windows, axis=0), self._targets.take(windows, axis=0))


def loudness(peaks: np.ndarray) -> np.ndarray:
    """How far each window's highest ratio stands out, in log energy; 0 in plain noise."""
    level = ndimage.uniform_filter1d(np.log1p(peaks), 3)
    return (level - np.quantile(level, 0.3) - _LOUD).clip(0).astype(float)


def join_crops(crops: list[Crop]) -> Crop:
    """The crops end to end."""
    ratios, targets = zip(*crops, strict=True)
    return Crop(np.concatenate(ratios), np.concatenate(targets))
