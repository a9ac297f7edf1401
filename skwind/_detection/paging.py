"""Process a long recording in overlapping chunks (pages), if each step's context is short.

A frame classifier has hundreds of windows a second, so ten hours of its energies would fill
gigabytes. So the pipeline's steps are run on one *page* of windows at a time, and only the scores
and some averages of the energies are kept. With the events, those make the recording's `Trace`.

A step's *reach* is how many windows on either side affect its result (its receptive field), and its
*grid* is the size of the blocks that it works in. Each page carries margins as wide as the steps'
reach, and starts on their grid, so the scores are those that the whole recording would give.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from sklearn.base import BaseEstimator

from skwind._audio.recordings import Recording, check_recordings
from skwind._bands.energies import BandEnergies, cut_bands, join_bands
from skwind._bands.filterbank import FilterbankTransformer
from skwind._bands.step import BandStep, Reach
from skwind._detection.band_series import (
    BandSeries,
    any_window,
    average_windows,
    band_series,
    join_series,
)
from skwind._detection.protocol import Trace
from skwind._estimator.base import map_recordings
from skwind._validation.types import Recordings

_PAGE = 2**16  # windows, without the margins
_SCORES_AT_ONCE = 2048  # few enough to stay in the processor's cache
_COARSE_WINDOW = 0.25  # seconds: all bands are kept whole, in windows at least this long
# A call's own band is kept in finer windows, so that the level of a short call can be measured.
_WINDOWS_PER_CALL = 3
_FINEST_WINDOW = 0.005  # seconds: ten hours then take 65 MB


@dataclass(frozen=True, eq=False)
class PagedTrace(Trace):
    """A trace whose ``bands`` are coarse, with a finer series for the band of each label."""

    label_series: tuple[BandSeries, ...] = ()


def can_page(steps: Sequence[BaseEstimator]) -> bool:
    """Whether these steps are a filterbank, steps of a short reach, and one that scores windows."""
    first, *later = steps
    if type(first) is not FilterbankTransformer or not hasattr(steps[-1], "predict_scores"):
        return False
    # A subclass may look further than the class whose reach it inherits.
    for step in later:
        if not isinstance(step, BandStep) or "_reach" not in vars(type(step)):
            return False
    return all(step._reach(first.window_) is not None for step in later)


def trace_in_pages(steps: Sequence[BaseEstimator], X: Recordings) -> list[Trace]:
    """The events, scores and coarse energies of each recording, for steps that `can_page`."""
    return map_recordings(partial(_trace_one, steps), check_recordings(X), steps[0].n_jobs)


def _trace_one(steps: Sequence[BaseEstimator], recording: Recording) -> Trace:
    filterbank, *transformers, classifier = steps
    window = filterbank._true_window()
    reaches = [step._reach(window) for step in (*transformers, classifier)]
    doublings = math.ceil(math.log2(_COARSE_WINDOW / window))
    factor = 2 ** max(0, doublings)  # windows in a coarse one
    # A page starts where every step, and the averaging, would start a block in the whole recording.
    grid = math.lcm(factor, *(reach.grid for reach in reaches))
    margin = _round_up(sum(reach.windows for reach in reaches), grid)

    label_bands = _label_bands(classifier, window, factor)

    scores, coarse, fine = [], [], []
    with filterbank._open(recording) as pieces:
        for page, own in pages(pieces, _round_up(_PAGE, grid), margin):
            unadjusted = page  # It ends as the page with its floor, before that is divided out.
            for step in transformers:
                (page,) = step.transform([page])
                if not page.adjusted:
                    unadjusted = page
            (page_scores,) = classifier.predict_scores([page])

            # Cut off the margins.
            stride = round(page_scores.window / window)  # windows that one score stands for
            stop = None if own.stop is None else own.stop // stride
            scores.append(page_scores.scores[own.start // stride : stop])
            own_bands = cut_bands(unadjusted, own.start, own.stop)
            coarse.append(_average(own_bands, factor))
            fine.append([band_series(own_bands, *band) for band in label_bands])

    bands = join_bands(coarse)
    whole = replace(page_scores, scores=np.concatenate(scores), duration=bands.duration)
    pages_of_each_label = zip(*fine, strict=True)
    label_series = tuple(map(join_series, pages_of_each_label))
    events = classifier.events_from_scores(whole)
    return PagedTrace(events, bands, scores=whole, label_series=label_series)


def _label_bands(
    classifier: BaseEstimator, window: float, most: int
) -> list[tuple[float, float, int]]:
    """Each label's band in Hz, and how many windows are averaged in it: a power of two."""
    if not hasattr(classifier, "call_bands_"):
        return []
    bands = []
    for (low, high), length in zip(classifier.call_bands_, classifier.call_durations_, strict=True):
        doublings_for_call = math.floor(math.log2(length / _WINDOWS_PER_CALL / window))
        fewest_doublings = math.ceil(math.log2(_FINEST_WINDOW / window))
        factor = 2 ** max(0, doublings_for_call, fewest_doublings)
        bands.append((low, high, min(most, factor)))
    return bands


def _round_up(count: int, multiple: int) -> int:
    return math.ceil(count / multiple) * multiple


def pages(
    pieces: Iterable[BandEnergies], size: int, margin: int
) -> Iterator[tuple[BandEnergies, slice]]:
    """Yield pages of ``size`` windows with their margins, and which windows are a page's own."""
    held: list[BandEnergies] = []
    count = 0  # of the windows that are held
    lead = 0  # how many of them are the next page's first margin
    for piece in pieces:
        held.append(piece)
        count += len(piece.energies)
        while count > lead + size + margin:
            joined = join_bands(held)
            yield cut_bands(joined, 0, lead + size + margin), slice(lead, lead + size)
            # The page's last windows stay, to be the next one's first margin.
            dropped = max(0, lead + size - margin)
            held = [cut_bands(joined, dropped)]
            count -= dropped
            lead += size - dropped
    yield join_bands(held), slice(lead, None)  # The last page takes all that is left.


def in_pieces(
    score: Callable[[BandEnergies], np.ndarray], bands: BandEnergies, reach: Reach | None
) -> np.ndarray:
    """``score(bands)``, worked out in overlapping pieces if the ``reach`` of ``score`` is known.

    ``score`` gives one row for each block of the reach's grid.
    """
    if reach is None:
        return score(bands)
    margin, stride = reach
    # A piece is at least four margins long, or scoring those twice would be most of the work.
    size = max(_SCORES_AT_ONCE * stride, 4 * margin)
    pieces = []
    for start in range(0, len(bands.energies), size):
        lead = min(start, margin)
        scores = score(cut_bands(bands, start - lead, start + size + margin))
        pieces.append(scores[lead // stride : (lead + size) // stride])
    return np.concatenate(pieces)


def _average(bands: BandEnergies, factor: int) -> BandEnergies:
    """The same energies and floor in windows that are ``factor`` times as long."""
    floor = None
    if bands.floor is not None:
        floor = average_windows(bands.floor, factor)
    return replace(
        bands,
        energies=average_windows(bands.energies, factor),
        floor=floor,
        silent=any_window(bands.silent, factor),
        window=bands.window * factor,
        dof=bands.dof * factor,
    )
