"""How many of one label's unreviewed events are calls, as draws from the posterior distribution.

Judged events count as they were judged. Draws add up, so hours, nights and recorders all agree.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skwind.review._precision_model import SCORE_BINS, Cells, PrecisionModel
from skwind.review._stratified_sample import MOST_SAMPLED, Sample

_MOST_CENSUS = 200  # Those far from the unreviewed scores say little of them.
_DRAWS = (200, 2000)  # the fewest and the most
_DRAWN_CELLS = 2 * 10**6  # cells times draws, within those limits
_CELLS_AT_ONCE = 10**6
_TAILS = (0.025, 0.975)


class Estimate(NamedTuple):
    """The true calls among the unreviewed events of one label."""

    segments: np.ndarray
    """The numbers of the segments that have such events."""
    draws: np.ndarray
    """Of the true calls in those, of shape (segments, draws)."""
    precision: np.ndarray
    """The probability that each of those events is a call."""


def estimate_calls(
    segments: pd.DataFrame,
    segment: np.ndarray,
    scores: np.ndarray,
    is_right: np.ndarray,
    is_open: np.ndarray,
    sample: Sample,
) -> Estimate:
    """The arrays have a row for each detection. ``is_open`` marks those to be estimated."""
    cell = segment.astype(np.int64) * SCORE_BINS + _score_bins(scores)
    fitted = np.r_[sample.prefix[:MOST_SAMPLED], sample.census[:_MOST_CENSUS]]
    model = PrecisionModel(segments, _cells(cell[fitted]), is_right[fitted])

    open_cells, open_sizes = np.unique(cell[is_open], return_counts=True)
    chosen_cells, chosen_sizes = np.unique(cell[sample.chosen], return_counts=True)
    cells = _cells(np.r_[open_cells, chosen_cells])
    own_segments, firsts = np.unique(open_cells // SCORE_BINS, return_index=True)
    count = int(np.clip(_DRAWN_CELLS // len(cells.bins), *_DRAWS))
    at_once = max(1, _CELLS_AT_ONCE // max(len(cells.bins), len(segments)))

    rng = np.random.default_rng(0)
    count_type = np.min_scalar_type(np.add.reduceat(open_sizes, firsts).max())
    draws, precision = [], np.zeros(len(open_cells))
    for both in model.draw(cells, count, at_once, rng):
        of_open, of_chosen = np.split(both, [len(open_cells)])
        # The sample speaks for all events. So each call that was picked out beyond what the model
        # expects among the chosen ones is one fewer among the unreviewed.
        expected = rng.binomial(chosen_sizes[:, None], of_chosen).sum(axis=0)
        of_open = _with_calls_added(of_open, open_sizes, expected - is_right[sample.chosen].sum())
        calls = rng.binomial(open_sizes[:, None], of_open)
        draws.append(np.add.reduceat(calls, firsts).astype(count_type))
        precision += of_open.sum(axis=1) / count
    of_events = precision.astype(np.float32)[np.searchsorted(open_cells, cell[is_open])]
    return Estimate(own_segments, np.hstack(draws), of_events)


def _score_bins(scores: np.ndarray) -> np.ndarray:
    scores = np.nan_to_num(scores, nan=-np.inf)
    edges = np.quantile(scores, np.arange(1, SCORE_BINS) / SCORE_BINS, method="higher")
    return np.searchsorted(edges, scores, "right").astype(np.int8)


def _cells(numbers: np.ndarray) -> Cells:
    return Cells(*np.divmod(numbers, SCORE_BINS))


def _with_calls_added(precision: np.ndarray, sizes: np.ndarray, added: np.ndarray) -> np.ndarray:
    """Change each draw's precision in proportion, to expect so many calls more or fewer."""
    if not added.any():
        return precision
    calls = sizes @ precision
    share_lost = (-added / np.maximum(calls, 1)).clip(0, 1)
    share_gained = (added / np.maximum(sizes.sum() - calls, 1)).clip(0, 1)
    return precision * (1 - share_lost) + (1 - precision) * share_gained


def sum_draws(estimate: Estimate, membership: sparse.csr_array) -> np.ndarray:
    """The draws of groups of segments, given as a matrix of shape (groups, all segments)."""
    own = membership[:, estimate.segments]
    used = np.unique(own.indices)
    return own[:, used].astype(np.float32) @ estimate.draws[used]


def interval(draws: np.ndarray, middle: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The 95% interval of each row. A very skewed one is widened to hold its estimate."""
    low, high = np.quantile(draws, _TAILS, axis=-1, method="nearest")
    return np.minimum(low, middle), np.maximum(high, middle)
