"""Targets, folds, augmentation and the choice of negatives, below the estimators."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skwind import make_detector
from skwind._annotations.folds import NO_FOLD, assign_folds
from skwind._annotations.tables import check_events
from skwind._recogniser.augmentation import _mix_spectra
from skwind._recogniser.batches import BatchSampler, SyntheticSounds
from skwind._recogniser.cross_fitting import cross_fit
from skwind._recogniser.training_set import (
    BACKGROUND,
    CALL,
    IGNORED,
    UNLABELLED,
    call_kinds,
    make_training_set,
)
from skwind._recogniser.unlabelled import without_probable_calls
from skwind.model_selection import partly_checked

WINDOW = 0.1
CALLS = [(5, 5.8), (15, 15.8), (25, 25.8)]


def training_set(y, n_models=3):
    noise = np.random.default_rng(0).normal(size=(len(y), 30 * 16000))
    bands = make_detector(None, window=WINDOW)[:3].fit_transform(noise)
    tables = check_events(y)
    return make_training_set(bands, tables, call_kinds(tables), 1, n_models)


def test_unchecked_sound_is_unlabelled_as_a_recording_with_none_is():
    data = training_set([partly_checked(CALLS[:1], rejected=[(12, 12.4)]), None, []])
    expected = {5.4: CALL, 5.85: BACKGROUND, 12.2: BACKGROUND, 8: UNLABELLED, 45: UNLABELLED}
    for time, target in (expected | {75: BACKGROUND}).items():
        assert data.targets[int(time / WINDOW), 0] == target
    assert data.rejected * WINDOW == pytest.approx(np.array([[12, 12.4]]))


def test_only_the_surroundings_of_calls_and_of_high_scores_are_left_out():
    data = training_set([CALLS, None])
    times = [*CALLS, (34, 34.8), (42, 42.8), (50, 50.8), (58, 58.8)]
    # One unlabelled event scores as the best 30% of the calls do, which makes three calls likely.
    candidates = np.column_stack([np.array(times) / WINDOW, [0, 1, 2, 1.5, 0.5, -2, -1]])
    targets = without_probable_calls(data, 0, candidates)
    assert list(targets[[344, 360, 424, 584]]) == [IGNORED] * 4
    assert list(targets[[384, 504]]) == [UNLABELLED] * 2
    assert (targets[:300] == data.targets[:300, 0]).all()


@given(arrays(int, st.tuples(st.integers(1, 12), st.integers(1, 3)), elements=st.integers(0, 4)))
def test_every_model_is_shown_every_label_that_folds_can_share(n_calls):
    folds = assign_folds(n_calls, np.ones(len(n_calls)), 3)
    assert set(folds) <= {NO_FOLD, 0, 1, 2}
    for counts in n_calls.T[n_calls.any(axis=0)]:
        assert all(counts[folds != fold].any() for fold in range(3))


class Spy:
    """A learner that notes whether NaN is in the audio that it is trained on, or asked to score."""

    stride, crop_length, is_network = 1, 32, True
    trained_on_nan = scored_nan = False

    def train(self, sampler, start, stop):
        self.trained_on_nan |= any(np.isnan(crop.ratios).any() for crop in sampler.draw(300))

    def log_odds(self, ratios):
        self.scored_nan |= np.isnan(ratios).any()
        return np.full((len(ratios), 1), -9, np.float32)


@pytest.mark.parametrize("part", [0, 2, 4])
def test_no_model_scores_audio_that_it_trained_on(part):
    data = training_set([CALLS, CALLS, CALLS, None, None, None])
    assert np.isfinite(data.peaks).all()  # They are cached, and so stay finite.
    data.ratios[data.parts == part] = np.nan
    spies = [Spy() for _ in range(3)]
    cross_fit(spies, data, 2, 0, np.random.default_rng(0))
    assert sum(spy.scored_nan for spy in spies) == 1
    assert [spy.trained_on_nan for spy in spies] == [not spy.scored_nan for spy in spies]


def test_rejected_events_are_drawn_though_they_are_no_louder_than_the_rest():
    data = training_set([partly_checked(CALLS, rejected=[(10, 10.4)])], n_models=1)
    data.targets[data.targets == UNLABELLED] = IGNORED
    rng = np.random.default_rng(0)
    sampler = BatchSampler(
        data, data.targets, data.rejected, None, SyntheticSounds(data, 32, rng), rng
    )
    spans = []
    augment = sampler._augmenter.augment
    sampler._augmenter.augment = lambda span, *rest: spans.append(span[0]) or augment(span, *rest)
    sampler.draw(160)
    assert spans.count(100) >= 20


def test_mixed_noise_keeps_the_mean_and_the_variance_of_chi_squared():
    rng = np.random.default_rng(0)
    dof = np.float32([6, 40])
    first, second = (rng.chisquare(dof, (2, 50_000, 2)) / dof).astype(np.float32)
    normal = rng.standard_normal(first.shape, np.float32)
    mixed = _mix_spectra(0.4 * first, 0.6 * second, dof, normal)
    assert mixed.mean(axis=0) == pytest.approx(1, rel=0.01)
    assert mixed.var(axis=0) == pytest.approx(2 / dof, rel=0.05)
