"""The last step: adjusted energies to events, by a changepoint search.

It takes adjusted `BandEnergies` with a target, and returns a table of events per recording:

1. The target's bands become one series of energies, whose background has level 1 (`_series`).
2. `changepoint.find_rises` finds the stretches of it that are too loud to be background.
3. Those that lie close together are joined, since a call may have pauses (`_search`).
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skwind._annotations.intervals import ROUNDING
from skwind._annotations.labels import true_calls
from skwind._annotations.tables import check_examples, check_within, intervals
from skwind._bands.energies import BandEnergies
from skwind._detection.band_detector import BandDetector
from skwind._detection.changepoint import find_rises, signal_gains
from skwind._detection.spans import NO_SPANS, join, make_spans
from skwind._detection.tuning import choose_max_duration, choose_penalty
from skwind._estimator.base import InUse
from skwind._noise.locate_calls import locate_in_bands
from skwind._noise.target_scores import target_scores
from skwind._noise.z_scores import Scoring
from skwind._validation.parameters import check_flag, check_number, check_option, is_auto
from skwind._validation.types import Calls

DEFAULT_PENALTY = 10.0

# The search takes energies of level 1, so a calibrated score of z deviations is given to it as
#     1 + _ENERGY_PER_DEVIATION * (_KNEE * asinh(z / _KNEE) - _DRIFT).

# An energy cannot be negative, and noise seldom falls by 4 deviations.
_ENERGY_PER_DEVIATION = 0.25
# Scores are compressed from here on, so that a loud call's dips do not cut it up.
_KNEE = 4.0
# With this taken off, an error in the noise's estimated mean never adds up to a call.
_DRIFT = 0.2
# What one unit of penalty costs in that search. The default then gives fewer than 0.1 events an
# hour in stationary noise.
_COST_PER_PENALTY = 1 / 45

_DEFAULT_GAP = 0.05  # of max_duration: a pause this short is taken to be part of the call
_OVERLAPS_ONLY = -0.5  # Times are whole windows, so this gap does not join spans that only touch.


class _Series(NamedTuple):
    """What one search is run on."""

    group: list[int]
    """The numbers of the bands that were pooled."""
    energy: np.ndarray
    """A value per window, which is about 1 in the background."""


class ChangepointDetector(BandDetector):
    """Find calls as short rises in the target's energy, and ignore long ones.

    Each window is background, part of a signal (at most ``max_duration`` long), or part of a
    nuisance (longer), on which signals may stand in turn. The labelling of least cost is found by
    dynamic programming [1]_, in time and memory linear in the recording's length. Signals are
    reported. An event's ``score`` is the evidence for it, in the units of ``penalty``.

    Parameters
    ----------
    max_duration : float or "auto", default=2.0
        The longest call, in seconds. "auto" learns it from y.
    penalty : float or "auto", default=10.0
        The evidence that an event needs; larger gives fewer. "auto" learns it from y, for the best
        F1. It does not depend on the recording's length.
    min_duration : float, default=0.0
        Drop events shorter than this, in seconds, after joining.
    max_gap : float or None, default=None
        Join events that are at most this far apart, in seconds, however long the result. With None
        (gaps of up to a twentieth of ``max_duration``) or 0 (no gaps), the result is never longer
        than ``max_duration``.
    pooling : {"soft", "mean", "separate"}, default="soft"
        How the target's bands are combined. "soft" is a soft maximum, which follows a call that
        is in one band at a time. "separate" searches the mean of each item of the target alone,
        and merges events that overlap.
    calibrate : bool, default=True
        Measure the noise's real level and spread in each recording and band, and search in those
        units. False searches the adjusted energy itself, as published: then a window at level
        ``v`` costs ``log v + e / v``, ``penalty`` is in those units, "soft" pooling is the mean,
        and the next three parameters do nothing.
    require_rise : bool, default=True
        A call must also be louder than its own band's stationary level. Without this, a dip in the
        floor can pass for a call.
    track_level : bool, default=True
        Follow, and discount, any rise that lasts longer than ``max_duration``: a hum that starts,
        or a misfit of the floor in a long gust.
    click_guard : float, default=0.4
        Lower a window's score when the floor jumps in it, as at a raindrop: this share of the jump,
        in log energy, is added to the noise's spread. 0 turns it off.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    max_duration_, penalty_ : float
        The values that ``predict`` uses: those that were learnt where a parameter is "auto", and
        otherwise the parameters as they stand, also after ``set_params``.

    References
    ----------
    .. [1] Juodakis and Marsland, "Epidemic changepoint detection in the presence of nuisance
       changes".

    Examples
    --------
    >>> from skwind import ChangepointDetector, make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, snr=(20, 25), random_state=0)
    >>> adjusted = make_detector((1500, 2250))[:3].fit_transform(X)
    >>> events = ChangepointDetector(max_duration=2.0).fit_predict(adjusted)[0]
    >>> len(events), list(events.columns)
    (2, ['start', 'end', 'low', 'high', 'score'])
    """

    max_duration_ = InUse(lambda self: float(self.max_duration))
    penalty_ = InUse(lambda self: float(self.penalty))

    def __init__(
        self,
        max_duration: float | str = 2.0,
        penalty: float | str = DEFAULT_PENALTY,
        *,
        min_duration: float = 0.0,
        max_gap: float | None = None,
        pooling: str = "soft",
        calibrate: bool = True,
        require_rise: bool = True,
        track_level: bool = True,
        click_guard: float = 0.4,
        n_jobs: int | None = None,
    ) -> None:
        self.max_duration = max_duration
        self.penalty = penalty
        self.min_duration = min_duration
        self.max_gap = max_gap
        self.pooling = pooling
        self.calibrate = calibrate
        self.require_rise = require_rise
        self.track_level = track_level
        self.click_guard = click_guard
        self.n_jobs = n_jobs

    def fit(self, X: Sequence[BandEnergies], y: Calls | None = None) -> Self:
        """Check the parameters, and learn those that are "auto".

        Parameters
        ----------
        X : list of BandEnergies
            The output of `LogSpectralSubtractor`.
        y : list of tables of calls, optional
            It is needed only for "auto". Every call in X must be labelled, unless a ``verdict``
            column says that only part of a recording was checked.
        """
        recordings = self._check_input(X)
        tables = []
        for name in ("max_duration", "penalty"):
            if is_auto(getattr(self, name)):
                tables = check_examples(y, len(recordings), f"{name}='auto'", "give a number")
        tables = locate_in_bands(recordings, tables) if tables else []
        calls = [intervals(true_calls(table)) for table in tables]
        for bands, times in zip(recordings, calls, strict=False):
            check_within(times, bands.duration, bands.name)

        # The duration comes first, because the trials of each penalty need it.
        if is_auto(self.max_duration):
            self.max_duration_ = choose_max_duration(calls, recordings[0].window)
        else:
            self.max_duration_ = float(self.max_duration)
        if is_auto(self.penalty):
            self.penalty_ = self._learn_penalty(recordings, tables)
        else:
            self.penalty_ = float(self.penalty)
        return self

    def _check_parameters(self) -> None:
        check_option("pooling", self.pooling, ("soft", "mean", "separate"))
        check_number("click_guard", self.click_guard, closed=True)
        for name in ("calibrate", "require_rise", "track_level"):
            check_flag(name, getattr(self, name))
        if self.max_gap is not None:
            check_number("max_gap", self.max_gap, closed=True, hint=", in seconds, or None")
        for name in ("max_duration", "penalty"):
            if not is_auto(getattr(self, name)):
                check_number(name, getattr(self, name), hint=", or 'auto'")

    def _check_fitted_values(self) -> None:
        """Validate a loaded model, whose file may have been edited."""
        super()._check_fitted_values()
        for name in ("max_duration_", "penalty_"):
            check_number(name, vars(self).get(name))  # the stored value, even if it is not in use

    def _learn_penalty(self, recordings: list[BandEnergies], tables: list[pd.DataFrame]) -> float:
        # The series do not depend on the penalty, so they are made once for all its trials.
        all_series = [self._series(bands) for bands in recordings]

        def detect(penalty: float) -> list[np.ndarray]:
            times = []
            for bands, series in zip(recordings, all_series, strict=True):
                events = self._event_rows(bands, self._search(bands, series, penalty))
                times.append(events[:, :2])
            return times

        return choose_penalty(detect, tables, DEFAULT_PENALTY)

    def _spans(self, bands: BandEnergies) -> np.ndarray:
        return self._search(bands, self._series(bands), self._setting("penalty"))

    def _setting(self, name: str) -> float:
        """What ``penalty_`` or ``max_duration_`` holds. Only "auto" needs ``fit`` to have run."""
        given = getattr(self, name)
        return getattr(self, f"{name}_") if is_auto(given) else given

    def _longest(self, bands: BandEnergies) -> int:
        """``max_duration`` in whole windows."""
        windows = self._setting("max_duration") / bands.window
        return max(1, int(windows + ROUNDING))

    def _series(self, bands: BandEnergies) -> list[_Series]:
        """One series for the whole target, or with "separate" pooling one for each of its items."""
        if bands.silent.all():
            return []
        groups = [bands.target_bands]
        if self.pooling == "separate":
            groups = [list(item) for item in bands.target or ()]
        return [_Series(group, self._energy(bands, group)) for group in groups]

    def _energy(self, bands: BandEnergies, group: list[int]) -> np.ndarray:
        """The pooled energy of a ``group`` of bands in each window, with background 1."""
        if not self.calibrate:
            return bands.energies[:, group].mean(axis=1, dtype=float)

        scoring = Scoring(
            soft=self.pooling == "soft",
            track_level=self.track_level,
            require_rise=self.require_rise,
            click_guard=self.click_guard,
        )
        scores = target_scores(bands, group, self._longest(bands), scoring)
        compressed = _KNEE * np.arcsinh(scores / _KNEE)
        # Digital silence is left at 0, far below the background, which separates the calls around
        # it.
        energy = np.zeros(len(bands.energies))
        energy[~bands.silent] = 1 + _ENERGY_PER_DEVIATION * (compressed - _DRIFT)
        return energy.clip(min=0)

    def _search(self, bands: BandEnergies, series: list[_Series], penalty: float) -> np.ndarray:
        """The joined spans of all of one recording's series.

        A span is an event in whole windows and band numbers, as the module `spans` lays it out.
        """
        longest = self._longest(bands)
        cost_per_penalty = _COST_PER_PENALTY if self.calibrate else 1.0
        gap_seconds = self.max_gap
        if gap_seconds is None:
            gap_seconds = _DEFAULT_GAP * self._setting("max_duration")
        gap = gap_seconds / bands.window + ROUNDING

        found = [NO_SPANS]
        for group, energy in series:
            signals = find_rises(energy, longest, penalty * cost_per_penalty)
            scores = signal_gains(energy, signals) / cost_per_penalty
            spans = make_spans(signals[:, :2], scores, group)
            found.append(join(spans, gap, longest))

        # Several series may hold the same call. And a max_gap that the user gave joins
        # spans however long the result, which the joining above did not.
        if not self.max_gap:
            gap = _OVERLAPS_ONLY
        return join(np.concatenate(found), gap)
