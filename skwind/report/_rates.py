"""The true calls and the rates of a table's rows, their intervals, and why any is withheld."""

import numpy as np
import pandas as pd
from scipy import sparse

from skwind.report._audibility import FEWEST_CALLS, Audibility
from skwind.report._survey import Survey
from skwind.review._count_estimate import Estimate, interval, sum_draws

#: Where less than this share was audible, a corrected rate would be little but chance.
LEAST_AUDIBLE = 0.05
NO_SAMPLE = "too few verdicts form a sample"
_HOUR = 3600  # seconds
# The detection curve and the floor are only a model of a detector. Their error in the log of the
# audible share has this standard deviation, as a part of that log; see benchmarks/audibility.py.
_MODEL_ERROR = 0.2
_DRAWS = (200, 2000)  # the fewest and the most, where no estimate of the calls sets their number
_DRAWS_AT_ONCE = 2**19  # over all rows


def add_estimates(
    table: pd.DataFrame,
    survey: Survey,
    label: str,
    counts: pd.DataFrame,
    membership: sparse.csr_array,
    effort: sparse.csr_array,
) -> pd.DataFrame:
    """Add to rows that have their counts, ``seconds`` and ``audible`` share.

    ``counts`` has a row for each segment. The matrices, of shape (rows, segments), say which
    segments are in each row, and what share of each was searched.
    """
    estimate, listening = survey.counts[label].estimate, survey.listening[label]
    # Calls that have no effort beside them are counted, but raise no rate.
    has_effort = survey.searched[label] * survey.segments["seconds"].to_numpy() > 0
    with_effort = sparse.csr_array(membership.multiply(has_effort))
    hours = table["seconds"].where(table["seconds"] > 0).to_numpy() / _HOUR
    audible = table["audible"].where(table["audible"] >= LEAST_AUDIBLE).to_numpy()
    has_few_calls = listening is not None and listening.calls < FEWEST_CALLS

    n_draws = int(np.clip(_DRAWS_AT_ONCE // len(table), *_DRAWS))
    if estimate is not None:
        n_draws = estimate.draws.shape[1]
    rng = np.random.default_rng(0)
    calls, corrected = np.full((2, 3, len(table)), np.nan)
    rows_at_once = _DRAWS_AT_ONCE // n_draws
    for first in range(0, len(table), rows_at_once):
        rows = slice(first, first + rows_at_once)
        draws = _call_draws(membership[rows], counts, estimate)
        calls[:, rows] = draws.mean(axis=1), *interval(draws, draws.mean(axis=1))
        if listening is not None and not has_few_calls:
            draws = _call_draws(with_effort[rows], counts, estimate)
            drawn = with_effort[rows] @ counts["drawn"].to_numpy()
            errors = _audibility_error(listening, effort[rows], audible[rows])
            corrected[:, rows] = _corrected(draws, drawn, audible[rows], errors, n_draws, rng)

    # Without a sample, only a row whose every event was judged has a count.
    is_reviewed = (table["open"] == 0) & (table["events"] + table["rejected"] > 0)
    is_supported = is_reviewed | (estimate is not None) | (not counts["open"].any())
    reasons = {
        NO_SAMPLE: ~is_supported,
        "no usable audio was searched": np.isnan(hours),
        "the noise is unknown": table["audible"].isna(),
        "too few calls to learn their levels from": np.full(len(table), has_few_calls),
        f"under {LEAST_AUDIBLE:.0%} was audible": np.isnan(audible),
    }
    table = table.assign(rate=with_effort @ counts["events"].to_numpy() / hours)
    table[["calls", "calls_low", "calls_high"]] = np.where(is_supported, calls, np.nan).T
    table[["corrected_rate", "corrected_rate_low", "corrected_rate_high"]] = (corrected / hours).T
    first_reason = np.select(list(reasons.values()), range(len(reasons)), len(reasons))
    return table.assign(withheld=np.array([*reasons, ""], object)[first_reason])


def _call_draws(
    membership: sparse.csr_array, counts: pd.DataFrame, estimate: Estimate | None
) -> np.ndarray:
    """Each row's true calls. Without an estimate there is one draw, in which every event counts."""
    if estimate is None:
        return membership @ counts[["events"]].to_numpy()
    known = membership @ (counts["events"] - counts["open"]).to_numpy()
    return known[:, None] + sum_draws(estimate, membership)


def _audibility_error(
    listening: Audibility, effort: sparse.csr_array, audible: np.ndarray
) -> np.ndarray:
    """The standard deviation of the log of each row's audible share."""
    replicates = effort.astype(np.float32) @ listening.audible_replicates
    of_fit = np.log(np.maximum(replicates, np.finfo(np.float32).tiny)).std(axis=1, ddof=1)
    return np.hypot(of_fit, _MODEL_ERROR * np.log(audible))


def _corrected(
    calls: np.ndarray,
    drawn: np.ndarray,
    audible: np.ndarray,
    errors: np.ndarray,
    n_draws: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """The calls that would have been heard in a calm, and the ends of their interval."""
    # A drawn call is one that the detector missed, and so one of those that the correction adds.
    detected = calls - drawn[:, None]
    estimate = np.maximum(detected.mean(axis=1) / audible, calls.mean(axis=1))

    shape = len(calls), n_draws
    expected = rng.gamma(detected + 0.5, size=shape)  # a Poisson mean, under Jeffreys' prior
    shares = audible[:, None] * np.exp(errors[:, None] * rng.standard_normal(shape))
    return estimate, *interval(
        np.maximum(expected / shares.clip(max=1), expected + drawn[:, None]), estimate
    )
