"""Score windows with a scikit-learn classifier for each label."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator, clone

from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._classify.probabilities import class_probabilities, seeded
from skwind._recogniser.examples import Examples
from skwind._recogniser.frame_model.features import BaseFrameFeatures
from skwind._recogniser.sampling import FOLDS, Rows, assign_folds, sample_rows

_SCORES_PER_CALL = 8  # the classifiers are asked about at least this many windows of each call


@dataclass(frozen=True)
class TabularScorer:
    """Gives windows their features, and asks the classifiers about them."""

    features: BaseFrameFeatures
    classifiers: list[BaseEstimator]
    call_durations: np.ndarray
    window: float

    def learn(
        self,
        classifier: BaseEstimator,
        label: int,
        examples: Examples,
        recordings: list[BandEnergies],
        rng: np.random.Generator,
        *,
        hold_out: bool,
    ) -> tuple[BaseEstimator, list[np.ndarray] | None]:
        """One label's fitted classifier, and each recording's held-out scores if possible."""
        folds = assign_folds(examples, label)
        extract = partial(self._features_of_ratios, recordings[0], label)
        rows = sample_rows(examples, label, folds, extract, rng)
        fitted = _fit(classifier, rows, rng)
        both_classes = (len(np.unique(rows.is_call[rows.folds != k])) == 2 for k in range(FOLDS))
        if not hold_out or not all(both_classes):
            return fitted, None

        without_fold = [_fit(classifier, rows, rng, without=fold) for fold in range(FOLDS)]
        held_out = []
        for bands, of_window in zip(recordings, folds, strict=True):
            features = self._features_of_scores(bands, label)
            of_score = of_window[:: self._stride]
            scores = np.zeros(len(features), np.float32)
            for fold in np.unique(of_score):
                scores[of_score == fold] = _chances(without_fold[fold], features[of_score == fold])
            held_out.append(scores)
        return fitted, held_out

    def _scores(self, bands: BandEnergies) -> np.ndarray:
        columns = [
            _chances(classifier, self._features_of_scores(bands, label))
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
        # A score is that of the middle of its windows, which may need one score's worth more.
        return Reach((windows // self._stride + 2) * self._stride, self._stride)

    def _features_of_scores(self, bands: BandEnergies, label: int) -> np.ndarray:
        count = len(bands.energies)
        middles = np.minimum(np.arange(0, count, self._stride) + self._stride // 2, count - 1)
        return self._extract(bands, label)[middles]

    def _features_of_ratios(self, like: BandEnergies, label: int, ratios: np.ndarray) -> np.ndarray:
        bands = replace(
            like,
            energies=ratios,
            floor=np.ones_like(ratios),
            silent=np.zeros(len(ratios), bool),
            duration=len(ratios) * like.window,
        )
        return self._extract(bands, label)

    def _extract(self, bands: BandEnergies, label: int) -> np.ndarray:
        features = np.asarray(self.features.extract(bands, self.call_durations[label]))
        if features.ndim != 2 or len(features) != len(bands.energies):
            raise ValueError(
                f"{type(self.features).__name__}.extract gave the shape {features.shape}: return "
                f"a row for each of the {len(bands.energies)} windows, and a column per feature."
            )
        return features


def _fit(
    classifier: BaseEstimator, rows: Rows, rng: np.random.Generator, without: int | None = None
) -> BaseEstimator:
    kept = rows.folds != without
    return seeded(clone(classifier), rng).fit(rows.features[kept], rows.is_call[kept].astype(int))


def _chances(classifier: BaseEstimator, features: np.ndarray) -> np.ndarray:
    return class_probabilities(classifier, features)[:, 1]
