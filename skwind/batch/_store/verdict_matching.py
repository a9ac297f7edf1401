"""Match verdicts to the events of a run, which need not be the run that was reviewed.

The result has a row for each detection, for each call that a learnt model proposes beside them,
and for each verdict that belongs to neither. Its index numbers the events: a detection by its row
in detections.csv, a proposal from there on, and any other by minus the number of its mark.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd

from skwind._annotations.intervals import nearby_pairs, overlaps
from skwind._annotations.labels import ACCEPTED, CHECKED, REJECTED, UNREVIEWED, VERDICT, label_key
from skwind._annotations.tables import intervals
from skwind.batch._store.ranking import Ranking
from skwind.batch._store.searches import UNNAMED, Search
from skwind.batch._store.verdicts import DRAWN, PROPOSED

BOX = ["start", "end", "low", "high"]
# Events are the same if their intersection is this share of their union, as in the benchmarks.
SAME_EVENT_IOU = 0.3
MOST_PROPOSALS = 20_000  # The best are kept; nobody reviews more before learning again.

_NO_ROW = -1


def as_text(rows: pd.DataFrame) -> pd.DataFrame:
    """With plain text in place of categories."""
    return rows.astype(dict.fromkeys(rows.select_dtypes("category"), object))


def with_ranking(detections: pd.DataFrame, ranking: Ranking) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The detections with the model's score as ``learnt``, and the calls that only it found."""
    candidates = ranking.candidates
    if len(ranking.files):
        is_ranked = detections["file"].isin(ranking.files["file"]).to_numpy()
        own, theirs, _ = overlapping_pairs(detections[is_ranked], candidates)
        learnt = np.where(is_ranked, 0.0, np.nan)
        np.fmax.at(learnt, np.flatnonzero(is_ranked)[own], candidates["score"].to_numpy()[theirs])
        detections = detections.assign(learnt=learnt)
        candidates = candidates.drop(index=np.unique(theirs)).nlargest(MOST_PROPOSALS, "score")
    proposals = candidates.set_index(len(detections) + candidates["id"].to_numpy())
    proposals = proposals.assign(learnt=proposals["score"], score=np.nan, source=PROPOSED)
    return detections, proposals.assign(**{VERDICT: UNREVIEWED})[detections.columns]


def with_present_labels(
    verdicts: pd.DataFrame, searches: Iterable[Sequence[Search]]
) -> pd.DataFrame:
    """Let each verdict's label follow its search, given what its recording is now searched for.

    ``is_unsearched`` is added, which says that nothing is searched for under its ``found_label``.
    """
    labels, is_unsearched = [], []
    columns = verdicts[["label", "found_label", "search", "low", "high"]].to_numpy().tolist()
    for (label, found_label, band, low, high), own in zip(columns, searches, strict=True):
        is_unsearched.append(not any(search.is_for(found_label) for search in own))
        if band and not any(search.is_for(label) for search in own):
            if label_key(label) in UNNAMED:
                new_labels = {search.label for search in own if search.overlaps(low, high)}
            else:
                new_labels = {search.label for search in own if search.band == band}
            if len(new_labels) == 1 and label_key(min(new_labels)) not in UNNAMED:
                label = min(new_labels)
        labels.append(label)
    return verdicts.assign(
        label=pd.Series(labels, dtype=object), is_unsearched=np.array(is_unsearched, bool)
    )


def with_verdicts(
    detections: pd.DataFrame, proposals: pd.DataFrame, verdicts: pd.DataFrame
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The events as the verdicts leave them, and the verdicts with the ``event`` that each is on.

    A reviewed event takes the box and the label that the person saw or made.
    """
    if verdicts.empty:
        return _revised(detections, proposals), verdicts.assign(event=0)
    reviewed = detections["file"].cat.categories.isin(verdicts["file"])
    events = as_text(detections[reviewed[detections["file"].cat.codes]])
    events = pd.concat([events, proposals]) if len(proposals) else events

    row_of = _pair_up(events, verdicts)
    _join_parts(events, verdicts, row_of)
    has_no_event = row_of == _NO_ROW
    numbers = -verdicts["mark"].to_numpy()
    numbers[~has_no_event] = events.index[row_of[~has_no_event]]
    verdicts = verdicts.assign(event=numbers)

    marked = _reviewed_events(events, verdicts[~has_no_event])
    rest = events.drop(index=marked.index)
    is_proposal = rest["source"] == PROPOSED
    still_open = rest[is_proposal & ~_lies_on(rest, verdicts)]
    split_off = rest[~is_proposal & _lies_on_rejected(rest, events, verdicts)]
    # A verdict also applies where this run found nothing.
    without_event = verdicts[has_no_event].set_index("event").reindex(columns=events.columns)
    parts = [marked, split_off.assign(**{VERDICT: REJECTED}), still_open, without_event]
    return _revised(detections, pd.concat([part for part in parts if len(part)])), verdicts


def _reviewed_events(events: pd.DataFrame, verdicts: pd.DataFrame) -> pd.DataFrame:
    """The events that these verdicts are on. One that joins several spans them all."""
    extremes = {"start": "min", "end": "max", "low": "min", "high": "max"}
    given = verdicts.groupby("event").agg(extremes | {"label": "last", VERDICT: "last"})
    found = events.loc[given.index]
    is_unnamed = np.isin(_keys(given["label"].to_numpy()), UNNAMED)
    given["label"] = given["label"].mask(is_unnamed & (found["label"] != ""), found["label"])
    return found.assign(**given)


def _revised(detections: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The detections with these rows replaced or appended. Unchanged columns are not copied."""
    if rows.empty:
        return detections
    is_added = (rows.index < 0) | (rows.index >= len(detections))
    added = rows.index[is_added]
    places = rows.index.to_numpy(copy=True)
    places[is_added] = len(detections) + np.arange(len(added))
    columns = {}
    for name, column in detections.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            known = column.cat.categories
            new = pd.Index(rows[name].unique(), dtype=object)
            new = new[known.get_indexer(new) < 0]
            dtype = pd.CategoricalDtype(known.append(new)) if len(new) else column.dtype
            codes = np.resize(column.cat.codes.to_numpy(np.int32), len(detections) + len(added))
            codes[places] = dtype.categories.get_indexer(rows[name])
            columns[name] = pd.Categorical.from_codes(codes, dtype=dtype)
        elif added.empty and np.array_equal(column.iloc[places], rows[name], equal_nan=True):
            columns[name] = column.to_numpy()
        else:
            values = np.concatenate([column, np.empty(len(added))])
            values[places] = rows[name]
            columns[name] = values
    index = detections.index.append(added) if len(added) else detections.index
    return pd.DataFrame(columns, index.rename(None), copy=False)


def _pair_up(events: pd.DataFrame, verdicts: pd.DataFrame) -> np.ndarray:
    """The row of the event that each verdict belongs to, one to one."""
    as_found = verdicts.assign(start=verdicts["found_start"], end=verdicts["found_end"])
    # A box that the person moved may be like the event either as it was or as it is.
    both_ways = zip(_alike_pairs(events, as_found), _alike_pairs(events, verdicts), strict=True)
    rows, marks, iou = map(np.concatenate, both_ways)
    same_label, is_possible = _compare_labels(events, verdicts, rows, marks)
    possible = np.flatnonzero(is_possible)

    # The closest pairs go first, and a verdict that was given on a detection before a drawn call.
    is_drawn = verdicts["source"].to_numpy()[marks] == DRAWN
    order = possible[np.lexsort((is_drawn[possible], ~same_label[possible], -iou[possible]))]
    row_of = np.full(len(verdicts), _NO_ROW)
    taken: set[int] = set()
    for row, mark in zip(rows[order].tolist(), marks[order].tolist(), strict=True):
        if row not in taken and row_of[mark] == _NO_ROW:
            row_of[mark] = row
            taken.add(row)
    return row_of


def _compare_labels(
    events: pd.DataFrame, verdicts: pd.DataFrame, rows: np.ndarray, marks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For pairs of events and verdicts: whether the labels are the same, and whether they agree."""
    event_labels = _keys(events["label"].to_numpy()[rows])
    found_labels = _keys(verdicts["found_label"].to_numpy()[marks])
    given_labels = _keys(verdicts["label"].to_numpy()[marks])
    given = verdicts[VERDICT].to_numpy()[marks]
    same = (event_labels == found_labels) | (event_labels == given_labels)
    unnamed = np.isin(event_labels, UNNAMED) | np.isin(given_labels, UNNAMED)
    # An accepted call counts once, whatever the model that replaced its own takes it for.
    is_drawn = verdicts["source"].to_numpy()[marks] == DRAWN
    replaced = (given == ACCEPTED) & verdicts["is_unsearched"].to_numpy()[marks] & ~is_drawn
    return same, (same | unnamed | replaced) & (given != CHECKED)


def _join_parts(events: pd.DataFrame, verdicts: pd.DataFrame, row_of: np.ndarray) -> None:
    """Where one event now spans several with the same verdict, put all their verdicts on it."""
    rows, marks, _ = overlapping_pairs(events, verdicts)
    spans, marked = intervals(events), intervals(verdicts)
    is_part = lie_mostly_within(marked[marks], spans[rows]) & (row_of[marks] == _NO_ROW)
    # Two calls that a person drew are two, however a model divides them.
    is_part &= verdicts["source"].to_numpy()[marks] != DRAWN
    is_part &= _compare_labels(events, verdicts, rows, marks)[1]
    parts_of = defaultdict(list)
    for row, mark in zip(rows[is_part].tolist(), marks[is_part].tolist(), strict=True):
        parts_of[row].append(mark)

    paired = {row: mark for mark, row in enumerate(row_of.tolist())}
    given = list(zip(verdicts[VERDICT], _keys(verdicts["label"].to_numpy()), strict=True))
    for row, parts in parts_of.items():
        first = paired.get(row, parts[0])
        alike = [mark for mark in parts if given[mark] == given[first] and row_of[mark] == _NO_ROW]
        if row not in paired and alike:
            # Rejected parts say nothing of an event that reaches far beyond them.
            hull = np.array([[marked[alike].min(), marked[alike].max()]])
            if not lie_mostly_within(spans[[row]], hull)[0]:
                continue
        row_of[alike] = row


def _alike_pairs(
    events: pd.DataFrame, verdicts: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of the `overlapping_pairs` in which the verdict could be about the event."""
    rows, marks, iou = overlapping_pairs(events, verdicts)
    found, marked = intervals(events)[rows], intervals(verdicts)[marks]
    # One model finds a note where another finds the whole call, and it must count only once.
    # A rejected part, though, says nothing about the rest of a longer event.
    is_accepted = verdicts[VERDICT].to_numpy()[marks] == ACCEPTED
    holds_the_call = is_accepted & lie_mostly_within(marked, found)
    alike = (iou >= SAME_EVENT_IOU) | lie_mostly_within(found, marked) | holds_the_call
    return rows[alike], marks[alike], iou[alike]


def lie_mostly_within(spans: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Whether at least half of each span is in the one of ``others`` in the same row."""
    lengths = spans[:, 1] - spans[:, 0]
    return overlaps(spans, others) >= lengths / 2


def _lies_on(
    events: pd.DataFrame, verdicts: pd.DataFrame, *, same_kind: bool = False
) -> np.ndarray:
    """Which events lie mostly on sound that one of these verdicts is about."""
    rows, marks, _ = overlapping_pairs(events, verdicts)
    is_within = lie_mostly_within(intervals(events)[rows], intervals(verdicts)[marks])
    if same_kind:
        is_within &= _compare_labels(events, verdicts, rows, marks)[1]
    return np.isin(np.arange(len(events)), rows[is_within])


def _lies_on_rejected(
    rest: pd.DataFrame, events: pd.DataFrame, verdicts: pd.DataFrame
) -> np.ndarray:
    """Which of the ``rest`` are parts of a rejected event that a later run has split."""
    found = events.reindex(verdicts["event"])[["start", "end"]].to_numpy()
    is_as_found = (found == verdicts[["found_start", "found_end"]].to_numpy()).all(axis=1)
    return _lies_on(rest, verdicts[(verdicts[VERDICT] == REJECTED) & ~is_as_found], same_kind=True)


def overlapping_pairs(
    a: pd.DataFrame, b: pd.DataFrame
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rows of two tables that overlap in file, time and band; and their IoU."""
    if not len(a) or not len(b):
        return np.empty(0, int), np.empty(0, int), np.empty(0)
    times_a, times_b = intervals(a), intervals(b)

    # Each recording gets a time offset of its own, so that one search serves them all.
    files, _ = pd.factorize(
        np.concatenate([a["file"].to_numpy(object), b["file"].to_numpy(object)])
    )
    longest = max(np.abs(times_a).max(), np.abs(times_b).max())
    offsets = (2 * longest + 1) * files[:, None]
    j, i = nearby_pairs(times_b + offsets[len(a) :], times_a + offsets[: len(a)])

    shared = overlaps(times_a[i], times_b[j])
    union = np.maximum(times_a[i, 1], times_b[j, 1]) - np.minimum(times_a[i, 0], times_b[j, 0])
    same_instant = union == 0
    iou = np.divide(shared, union, out=np.ones(len(union)), where=~same_instant)

    # An unknown band is NaN, which is neither above nor below any other.
    above = a["low"].to_numpy(float)[i] >= b["high"].to_numpy(float)[j]
    below = a["high"].to_numpy(float)[i] <= b["low"].to_numpy(float)[j]
    meet = (iou > 0) & ~above & ~below
    return i[meet], j[meet], iou[meet]


def _keys(labels: np.ndarray) -> np.ndarray:
    codes, spellings = pd.factorize(labels)
    return np.array([label_key(label) for label in spellings], object)[codes]
