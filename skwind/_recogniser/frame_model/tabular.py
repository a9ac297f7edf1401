"""Score windows with a scikit-learn classifier for each label."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, clone

from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._classify.probabilities import class_probabilities, seeded
from skwind._recogniser.augmentation import Crop
from skwind._recogniser.batches import BatchSampler, loudness
from skwind._recogniser.frame_model.features import BaseFrameFeatures
from skwind._recogniser.training_set import CALL, IGNORED

_SCORES_PER_CALL = 8  # the classifiers score at least this many windows of each call
_CROPS = 400  # for each label
_CALLS_PER_CROP = 12  # a crop is as long as this many calls
_CROP_WINDOWS = (64, 4000)  # but within these limits
_CALL_ROWS, _BACKGROUND_ROWS = 3000, 10_000
_QUIET_WEIGHT = 0.3  # A window of background is drawn with this weight, plus its loudness.


@dataclass(frozen=True)
class TabularScorer:
    """Extracts the features of windows, and scores them with each label's classifier."""

    features: BaseFrameFeatures
    classifiers: list[BaseEstimator]
    call_durations: np.ndarray
    window: float

    def _scores(self, bands: BandEnergies) -> np.ndarray:
        count = len(bands.energies)
        middles = np.minimum(np.arange(0, count, self._stride) + self._stride // 2, count - 1)
        columns = [
            class_probabilities(classifier, self._extract(bands, label)[middles])[:, 1]
            for label, classifier in enumerate(self.classifiers)
        ]
        return np.column_stack(columns).astype(np.float32)

    @property
    def _stride(self) -> int:
        return max(1, int(self.call_durations.min() / self.window / _SCORES_PER_CALL))

    def _reach(self) -> Reach | None:
        windows = self.features.reach(self.call_durations.max(), self.window)
        if windows is None:
            return None
        # A frame is scored at the middle of its windows, which may need one more frame of context.
        return Reach((windows // self._stride + 2) * self._stride, self._stride)

    def _extract(self, bands: BandEnergies, label: int) -> np.ndarray:
        features = np.asarray(self.features.extract(bands, self.call_durations[label]))
        if features.ndim != 2 or len(features) != len(bands.energies):
            raise ValueError(
                f"{type(self.features).__name__}.extract gave the shape {features.shape}: return "
                f"a row for each of the {len(bands.energies)} windows, and a column per feature."
            )
        return features


class TabularLearner:
    """Fits clones of ``classifier`` to windows of crops. ``like`` has the bands of the crops."""

    is_network = False

    def __init__(
        self,
        classifier: BaseEstimator,
        scorer: TabularScorer,
        like: BandEnergies,
        rng: np.random.Generator,
    ) -> None:
        self._classifier, self._like, self._rng = classifier, like, rng
        self.scorer = scorer
        self.stride = scorer._stride
        longest_call = scorer.call_durations.max() / scorer.window
        self.crop_length = int(np.clip(_CALLS_PER_CROP * longest_call, *_CROP_WINDOWS))

    def train(self, sampler: BatchSampler, start: float, stop: float) -> None:
        """Fit afresh, since a classifier of tables cannot go on from where it stopped."""
        n_labels = len(self.scorer.call_durations)
        crops = sampler.draw(_CROPS * n_labels)
        fitted = [self._fit(crops, label) for label in range(n_labels)]
        self.scorer = replace(self.scorer, classifiers=fitted)

    def log_odds(self, ratios: np.ndarray) -> np.ndarray:
        """Of shape (frames, labels)."""
        return special.logit(self.scorer._scores(self._as_bands(ratios)))

    def _fit(self, crops: list[Crop], label: int) -> BaseEstimator:
        targets = np.array([crop.targets[:, label] for crop in crops])
        in_call = targets == CALL
        # Plain noise is an easy negative, so other sounds are drawn more often.
        weights = _QUIET_WEIGHT + np.array([loudness(crop.ratios.max(axis=1)) for crop in crops])
        weights *= ~in_call & (targets != IGNORED)
        chance = _CALL_ROWS * in_call / in_call.sum() + _BACKGROUND_ROWS * weights / weights.sum()
        drawn = self._rng.random(chance.shape) < chance

        rows = [
            self.scorer._extract(self._as_bands(crop.ratios), label)[is_drawn]
            for crop, is_drawn in zip(crops, drawn, strict=True)
        ]
        classifier = seeded(clone(self._classifier), self._rng)
        return classifier.fit(np.concatenate(rows), in_call[drawn].astype(int))

    def _as_bands(self, ratios: np.ndarray) -> BandEnergies:
        return replace(
            self._like,
            energies=ratios,
            floor=np.ones_like(ratios),
            silent=np.zeros(len(ratios), bool),
            duration=len(ratios) * self._like.window,
        )
