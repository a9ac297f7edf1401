"""For one label, the noise in each segment of a recording, and how much of it was audible."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from skwind._annotations.labels import label_key
from skwind.batch._run.floor_summary import STEPS_PER_DB, FloorSummary
from skwind.report import _audibility_model
from skwind.report._audibility_model import GRID, Observations, on_grid
from skwind.report._noise_floors import Floors
from skwind.review._hour_segments import segment_at

FEWEST_CALLS = 3  # from which audibility is learnt; with fewer, even spreading is assumed
_CALM_SHARE = 0.05  # A recorder's calm is the noise that it is below for this share of the time.
_SLACK = 1e-3  # seconds by which the times in a table may have been rounded
_FILES_AT_ONCE = 1000
_LEVELS = (
    np.arange(-300 * STEPS_PER_DB, 300 * STEPS_PER_DB + 1) / STEPS_PER_DB
)  # all that a summary has

#: A band that a run listened to: the label that it gave there, and its edges in Hz.
Band = tuple[str, float, float]


@dataclass(frozen=True)
class Audibility:
    """What the wind did to one label. The arrays have a row for each segment."""

    band: Band
    calls: int
    """How many calls the audibility was learnt from."""
    calm: pd.Series
    """Each recorder's calm, in dB of full scale."""
    noise_seconds: sparse.csr_array
    """The time spent at each level of `GRID` over that calm."""
    audible_seconds: np.ndarray
    """That time, weighted by the share of calls that could be heard in it."""
    audible_replicates: np.ndarray
    """The same from each bootstrap replicate of the fit, of shape (segments, replicates)."""


class Calls:
    """Tells which moments lie within the chosen events, by laying the recordings end to end."""

    def __init__(self, events: pd.DataFrame, chosen: np.ndarray, weights: np.ndarray) -> None:
        self.files = events["file"].dtype
        self.band = events["low"][chosen].median(), events["high"][chosen].median()
        self._longest = events["end"].to_numpy().max(initial=0) + 1
        offsets = self._longest * events["file"].cat.codes.to_numpy()[chosen].astype(float)
        self._starts = offsets + events["start"].to_numpy()[chosen]
        self._weights = np.append(np.float32(0), weights[np.argsort(self._starts)])
        self._starts.sort()
        self._ends = np.sort(offsets + events["end"].to_numpy()[chosen])

    def weights_at(self, files: np.ndarray, times: np.ndarray) -> np.ndarray:
        """The weight of the event that each moment lies in; 0 if there is none."""
        moments = self._longest * files + times
        begun = np.searchsorted(self._starts, moments + _SLACK)
        ended = np.searchsorted(self._ends, moments - _SLACK)
        return self._weights[begun] * ((begun > ended) & (times < self._longest))


def listen(label: str, floors: Floors, segments: pd.DataFrame, events: Calls) -> Audibility | None:
    """Work out the audibility of a label's detections, in the ``segments`` that are ``searched``.

    Where no summary has that label, as after a review has renamed the events, the band is the one
    that holds most of them. Without any such band, nothing is known.
    """
    recorders = segments[segments["searched"]].drop_duplicates("file")[["file", "recorder"]]
    listed = floors.listed.merge(recorders, on="file")
    spellings = [text for text in listed["label"].unique() if label_key(text) == label_key(label)]
    if listed.empty:
        return None
    if spellings:
        choices = [listed[listed["label"].isin(spellings)]]
    else:
        low, high = events.band
        listed = listed[~((listed["low"] >= high) | (listed["high"] <= low))]
        choices = [own for _, own in listed.groupby(["label", "low", "high"])]
    results = (_listen(_one_band_each(own), floors, segments, events) for own in choices)
    return max(results, key=lambda listening: listening.calls, default=None)


def _one_band_each(listed: pd.DataFrame) -> pd.DataFrame:
    """Each recorder's commonest band, since levels in different bands cannot be compared."""
    band = ["recorder", "low", "high"]
    commonest = listed.value_counts(band).reset_index().drop_duplicates("recorder")
    return listed.merge(commonest[band]).drop_duplicates("file", keep="last")


def _listen(
    listed: pd.DataFrame, floors: Floors, segments: pd.DataFrame, events: Calls
) -> Audibility:
    recorders = segments.groupby("recorder").indices
    rows_listed = listed.groupby("recorder").indices
    calm = pd.Series(np.nan, list(recorders))
    blocks, call_parts = [], []
    for recorder, rows in recorders.items():
        own = listed.iloc[rows_listed.get(recorder, [])]
        histograms, calls = [], []
        for part, summaries in _with_summaries(segments.iloc[rows], own, floors):
            histograms.append(_noise_histograms(part, summaries))
            calls.append(_calls_among(events, summaries))
        calm[recorder], block = _over_calm(sparse.vstack(histograms, format="csr"))
        blocks.append(block)
        files, times, levels, noise, weights = np.concatenate(calls, axis=1)
        over_calm = (on_grid(values - calm[recorder]) for values in (levels, noise))
        call_parts.append(
            (files.astype(np.int32), times.copy(), *over_calm, weights.astype(np.float32))
        )
    order = np.argsort(np.concatenate(list(recorders.values())))
    noise_seconds = sparse.vstack(blocks, format="csr")
    blocks.clear()
    noise_seconds = noise_seconds[order]

    files, times, levels, noise, weights = map(np.concatenate, zip(*call_parts, strict=True))
    call_segments = segment_at(
        segments, pd.Categorical.from_codes(files, dtype=events.files), times
    )
    del call_parts, files, times  # A large survey has millions.
    heard = Observations(noise_seconds, call_segments, levels, noise, weights)
    heard = heard.within(np.flatnonzero(noise_seconds.sum(axis=1) > 0))

    band: Band = listed.value_counts(["label", "low", "high"]).index[0]
    call_count = round(float(heard.call_weights.sum()))
    if call_count >= FEWEST_CALLS:
        measured = segments[noise_seconds.sum(axis=1) > 0].groupby("recorder").indices
        rows_heard = [measured.get(name, np.empty(0, int)) for name in recorders]
        shares = _audibility_model.shares_by_calls(heard, rows_heard, bandwidth=band[2] - band[1])
    else:
        shares = np.tile(_audibility_model.shares_by_spreading(), (len(recorders), 1, 1))
    by_recorder = zip(recorders.values(), shares, strict=True)
    audible = np.empty((len(segments), shares.shape[1]), np.float32)
    for rows, share in by_recorder:
        audible[rows] = noise_seconds[rows] @ share.T
    return Audibility(
        band, call_count, calm, noise_seconds, audible[:, 0].astype(float), audible[:, 1:].copy()
    )


def _with_summaries(
    segments: pd.DataFrame, listed: pd.DataFrame, floors: Floors
) -> Iterator[tuple[pd.DataFrame, dict[str, FloorSummary]]]:
    """The segments in parts that each hold whole files, with the summaries of those."""
    parts = pd.factorize(segments["file"])[0] // _FILES_AT_ONCE
    for _, part in segments.groupby(parts):
        yield part, floors.load(listed[listed["file"].isin(part["file"])])


def _noise_histograms(
    segments: pd.DataFrame, summaries: dict[str, FloorSummary]
) -> sparse.csr_array:
    """The seconds that each segment spent at each of `_LEVELS`."""
    places: list[np.ndarray] = [np.empty(0, int)]
    seconds: list[np.ndarray] = [np.empty(0)]
    row_ends = [0]
    for file, start, end in segments[["file", "start", "end"]].to_numpy().tolist():
        row_ends.append(row_ends[-1])
        if file in summaries:
            noise = summaries[file].noise
            steps = np.rint((noise - _LEVELS[0]) * STEPS_PER_DB).astype(int).ravel()
            weights = sounding_between(summaries[file], start, end) / noise.shape[1]
            lowest = steps.min()
            histogram = np.bincount(steps - lowest, np.repeat(weights, noise.shape[1]))
            occupied = np.flatnonzero(histogram)
            places.append(occupied + lowest)
            seconds.append(histogram[occupied])
            row_ends[-1] += len(occupied)
    content = (
        np.concatenate(seconds),
        np.concatenate(places).astype(np.int32),
        np.array(row_ends, np.int32),
    )
    return sparse.csr_array(content, shape=(len(segments), len(_LEVELS)))


def _over_calm(histograms: sparse.csr_array) -> tuple[float, sparse.csr_array]:
    """A recorder's calm, and its histograms on the `GRID` of levels over that."""
    elapsed = np.cumsum(histograms.sum(axis=0))
    if not elapsed[-1]:
        return np.nan, sparse.csr_array((histograms.shape[0], len(GRID)))
    calm = _LEVELS[np.searchsorted(elapsed, _CALM_SHARE * elapsed[-1])]
    places = np.arange(len(_LEVELS), dtype=np.int32), on_grid(_LEVELS - calm)
    onto_grid = sparse.csr_array((np.ones(len(_LEVELS)), places), shape=(len(_LEVELS), len(GRID)))
    return float(calm), histograms @ onto_grid


def sounding_between(summary: FloorSummary, start: float, end: float) -> np.ndarray:
    """How many seconds of sound each of a summary's spans has between two times."""
    firsts = np.arange(len(summary.sounding)) * summary.span
    lengths = np.full(len(firsts), summary.span)
    # The recording ends somewhere in the last span that has any sound.
    last = np.flatnonzero(summary.sounding)[-1]
    lengths[last] = summary.sounding[last]
    inside = np.minimum(firsts + lengths, end) - np.maximum(firsts, start)
    return summary.sounding * inside.clip(0) / lengths


def _calls_among(events: Calls, summaries: dict[str, FloorSummary]) -> np.ndarray:
    """The file, time, level, noise and weight (rows) of each measured call that counts."""
    if not summaries:
        return np.empty((5, 0))
    own = list(summaries.values())
    codes = events.files.categories.get_indexer(list(summaries))
    files = np.repeat(codes, [len(summary.call_times) for summary in own])
    times = np.concatenate([summary.call_times for summary in own])
    levels = np.concatenate([summary.call_levels for summary in own])
    noise = np.concatenate([summary.call_noise for summary in own])
    weights = events.weights_at(files, times)
    return np.array([files, times, levels, noise, weights])[:, weights > 0]
