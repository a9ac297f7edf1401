"""Which events count as calls, in which hour, and how many of them are true.

The page and the report both count with this, and so give the same figures.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skwind._annotations.labels import ACCEPTED, REJECTED, UNREVIEWED, VERDICT, label_key
from skwind._validation.parameters import check_number
from skwind.batch._store.reviewed_run import ReviewedRun, is_listed
from skwind.batch._store.searches import UNNAMED
from skwind.batch._store.split_calls import continuations, repetitions
from skwind.batch._store.verdict_matching import BOX
from skwind.review._hour_segments import cut_into_hours, segment_at
from skwind.review._precision import SMALLEST_SAMPLE
from skwind.review._selection import has_label
from skwind.review._stratified_sample import MOST_SAMPLED, divide_verdicts, sample_places

if TYPE_CHECKING:  # The estimate needs SciPy, whose import would delay the review's first page.
    from skwind.review._count_estimate import Estimate

#: One least score for all labels, or one by label, with that of the rest under "".
MinScore = float | Mapping[str, float] | None
COLUMNS = ["label", "events", "sampled", "calls", "calls_low", "calls_high", "more_verdicts"]


@dataclass(frozen=True)
class LabelCount:
    """What the verdicts say of one label's unreviewed events."""

    sampled: int
    """How many verdicts form the sample."""
    more_verdicts: float
    """That would give a first estimate, or halve its interval. NaN if no number would."""
    estimate: "Estimate | None"
    """None if the sample is too small, or if no event is unreviewed."""


class CallCounter:
    """Keeps what does not change with the verdicts, since a page counts again after each."""

    def __init__(self, run: ReviewedRun, zone: tzinfo | None) -> None:
        self._run, self._zone = run, zone
        self._cut: tuple[pd.Index, pd.DataFrame] | None = None

    @cached_property
    def places(self) -> np.ndarray:
        """Of the detections, in the order of the sample."""
        return sample_places(self._run.detections, self._run.files)

    def counted(self, min_score: MinScore = None) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The review's table with its ``segment`` and the flags of `_with_flags`; the segments."""
        table = self._run.table()
        files = self._run.files.fillna({"duration": 0.0, "usable": 0.0})
        events = _with_flags(table, self._run.detections, files, min_score)
        # A recording that failed is no effort, but calls may still have been drawn in it.
        n_events = np.bincount(events["file"].cat.codes[events["listed"]], minlength=len(files))
        files = files[((files["status"] != "failed") & (files["copy_of"] == "")) | (n_events > 0)]
        if self._cut is None or not self._cut[0].equals(files.index):
            segments = cut_into_hours(files, self._zone)
            self._cut = (
                files.index,
                segments.assign(wind_db=segments["file"].map(files["wind_db"])),
            )
        segments = self._cut[1]
        events["segment"] = segment_at(segments, events["file"].array, events["start"].to_numpy())
        return events, segments

    def count_label(
        self, label: str, events: pd.DataFrame, segments: pd.DataFrame, min_score: MinScore
    ) -> LabelCount:
        """Estimate one label's true calls, given the tables of `counted`."""
        detections = self._run.detections

        def column(name: str) -> np.ndarray:
            return events[name].to_numpy()[: len(detections)]

        has_own_label = (events["label"] == label).to_numpy()[: len(detections)]
        is_open = has_own_label & column("open")
        is_judged = column("accepted") | column("rejected")
        is_member = has_label(detections["label"], label).to_numpy()
        if (least := least_score(min_score, label)) is not None:
            is_member = is_member & (column("score") >= least)
        is_member = is_member | is_open
        if not (is_member & is_judged).any():  # Ordering millions of events would be waste.
            return LabelCount(0, min(SMALLEST_SAMPLE, is_open.sum()), None)

        places, scores = self.places[is_member], column("score")[is_member]
        is_unreviewed = column("unreviewed")[is_member]
        sample = divide_verdicts(places, scores, is_judged[is_member], is_unreviewed)
        sampled = len(sample.prefix)
        is_enough = sampled >= SMALLEST_SAMPLE
        wanted = _halving_size(sampled, len(places)) if is_enough else SMALLEST_SAMPLE
        more = _verdicts_to_reach(wanted, places, is_judged[is_member], is_unreviewed)
        if not is_enough or not is_open.any():
            return LabelCount(sampled, more, None)

        from skwind.review._count_estimate import estimate_calls

        # A detection that was relabelled was wrong, unless it had named no kind of call.
        is_right = column("accepted") & (has_own_label | (label_key(label) in UNNAMED))
        segment = column("segment")[is_member]
        estimate = estimate_calls(
            segments, segment, scores, is_right[is_member], is_open[is_member], sample
        )
        return LabelCount(sampled, more, estimate)

    def totals(self, min_score: MinScore) -> pd.DataFrame:
        """See `Review.count`."""
        events, segments = self.counted(min_score)
        rows = []
        for label in sorted(events["label"][events["listed"]].unique()):
            count = self.count_label(label, events, segments, min_score)
            is_own = events["label"] == label
            n_events, n_open = (int((is_own & events[flag]).sum()) for flag in ("events", "open"))
            calls: list[float | np.ndarray] = [np.nan if n_open else n_events] * 3
            if count.estimate is not None:
                from skwind.review._count_estimate import interval

                draws = n_events - n_open + count.estimate.draws.sum(axis=0, dtype=float)
                low, high = interval(draws, draws.mean())
                calls = [draws.mean(), low, high]
            rows.append((label, n_events, count.sampled, *calls, count.more_verdicts))
        return pd.DataFrame(rows, columns=COLUMNS).round(2)


def _halving_size(sampled: int, population: int) -> int:
    """The sample with a quarter of the variance, which goes as 1 / sample - 1 / population."""
    return int(np.ceil(4 * sampled * population / (population + 3 * sampled)))


def _verdicts_to_reach(
    size: int, places: np.ndarray, is_judged: np.ndarray, is_unreviewed: np.ndarray
) -> float:
    """Events that were judged for another reason join the sample at no cost."""
    if size > MOST_SAMPLED:
        return np.nan
    usable = places[is_judged | is_unreviewed]
    last = np.partition(usable, size - 1)[size - 1] if size < len(usable) else np.inf
    return int((places[is_unreviewed] <= last).sum())


def least_score(min_score: MinScore, label: str) -> float | None:
    """The least score that counts for this label."""
    if isinstance(min_score, Mapping):
        by_key = {label_key(name): score for name, score in min_score.items()}
        min_score = by_key.get(label_key(label), by_key.get(""))
    if min_score is None:
        return None
    return check_number("min_score", min_score, -np.inf, hint=", or None to count every event")


def _reaches(table: pd.DataFrame, min_score: MinScore) -> np.ndarray:
    """Which events have the least score of their label."""
    labels = table["label"].cat.categories
    for name in min_score if isinstance(min_score, Mapping) else ():
        if name and label_key(name) not in set(map(label_key, labels)):
            known = ", ".join(map(repr, filter(None, labels))) or "none"
            raise ValueError(f"min_score names {name!r}, but the events' labels are: {known}.")
    reaches = np.ones(len(table), bool)
    for label in labels:
        if (least := least_score(min_score, label)) is not None:
            reaches &= ((table["label"] != label) | (table["score"] >= least)).to_numpy()
    return reaches


def _with_flags(
    table: pd.DataFrame, detections: pd.DataFrame, files: pd.DataFrame, min_score: MinScore
) -> pd.DataFrame:
    """Add whether each event counts, whether this run found it, and what the review did to it."""
    listed = is_listed(table).to_numpy()
    detected = np.arange(len(table)) < len(detections)
    rejected = (table[VERDICT] == REJECTED).to_numpy()
    accepted = (table[VERDICT] == ACCEPTED).to_numpy()
    outside = _outside_the_hours(table, accepted & ~detected, files)
    is_call = listed & ~rejected & ~outside & (accepted | _reaches(table, min_score))
    columns = {name: table[name].values for name in ("file", *BOX, "score")}
    events = pd.DataFrame(
        columns | {"label": _spelt_alike(table["label"])}, table.index, copy=False
    )
    repeated = repetitions(events, is_call, accepted, detections)
    continued = repeated | continuations(events, files, is_call & ~repeated)
    flags = {
        "listed": listed,
        "events": is_call & ~continued,
        "open": is_call & ~continued & ~accepted,  # It counts, but is unreviewed or unsure.
        "unreviewed": is_call & (table[VERDICT] == UNREVIEWED).to_numpy(),
        "continued": continued,  # Its call is counted under another event.
        "outside": outside,
        "detected": detected,
        "accepted": accepted & detected,
        "rejected": rejected,
        "drawn": is_call & ~detected & ~continued,
    }
    for name, flag in flags.items():
        events[name] = flag
    return events


def _outside_the_hours(table: pd.DataFrame, chosen: np.ndarray, files: pd.DataFrame) -> np.ndarray:
    """Which of the ``chosen`` events start where their recording is no effort for their label."""
    outside = np.zeros(len(table), bool)
    rows = np.flatnonzero(chosen)
    columns = (table[name].iloc[rows] for name in ("file", "start", "label"))
    for row, file, start, label in zip(rows, *columns, strict=True):
        searches = files.at[file, "searches"]
        # A reviewer may have given it a label that no run searched for.
        searches = [search for search in searches if search.can_find([label])] or searches
        outside[row] = bool(searches) and not any(search.covers(start) for search in searches)
    return outside


def _spelt_alike(labels: pd.Series) -> pd.Categorical:
    """Give "Kiwi" and "kiwi" the commoner of their spellings, since they are one label."""
    commonest: dict[str, str] = {}
    for label in labels.value_counts().index:
        commonest.setdefault(label_key(label), label)
    spellings = pd.Categorical([commonest[label_key(label)] for label in labels.cat.categories])
    return spellings.take(labels.cat.codes)
