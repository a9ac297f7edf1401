"""What a worker does with one recording: identify it, find its events, and measure its wind."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

import skwind
from skwind._annotations.labels import as_text
from skwind._audio.clipping import ClippingMeter
from skwind._audio.files import MAX_CHANNELS, AudioReader, open_audio
from skwind._audio.fingerprint import fingerprint, read_if_short
from skwind._audio.shared_decoding import read_once
from skwind._bands.energies import BandEnergies
from skwind._classify.event_classifier import BACKGROUND
from skwind._detection.band_series import BandSeries, band_series
from skwind._detection.paging import PagedTrace
from skwind._detection.protocol import Trace, can_predict, estimators_within, first_sound_step
from skwind._detection.tracing import trace
from skwind._validation.parameters import is_number
from skwind._validation.types import EventFinder, Model, Recordings
from skwind.batch._find.audio_files import SurveyFile
from skwind.batch._find.file_state import file_state
from skwind.batch._find.own_output import is_own_output
from skwind.batch._find.schedule import Schedule
from skwind.batch._run.audio_quality import usable_audio, wind_levels
from skwind.batch._run.floor_summary import FloorSummary, each_call_once, summarise, to_stored
from skwind.batch._run.workers.warm_up import warm_up
from skwind.batch._store import legacy
from skwind.batch._store.searches import Search
from skwind.io._events import Event, each_event

_TRIAL_SAMPLES = 4096
_DIGITS = 6  # Rounding to so many keeps 0.30000000000000004 out of the tables.
# A recogniser's score may fall before the edge of a file that cuts a call in two.
_CUT_CALL_GAP = 0.25  # of a call's length


class Identity(NamedTuple):
    """Which recording a file holds, and what its header says."""

    fingerprint: str
    state: str
    """Its `file_state` before it was read."""
    old_digest: str
    header: dict[str, Any]


class Outcome(NamedTuple):
    """What a worker sends back. The result holds plain values, and is None if none was needed."""

    identity: Identity
    result: dict[str, Any] | None


class LabelledModel(NamedTuple):
    """A model, and what to call its events."""

    model: EventFinder
    label: str
    relabels: bool
    """Whether the label also goes in the place of one that the model gives."""
    prefix: str = ""
    """Goes before each label, to tell apart the call types of two species."""

    @property
    def channel(self) -> int | None:
        step = first_sound_step(self.model) or self.model
        return getattr(step, "channel", 0)

    def run_on(self, path: str) -> Trace:
        (traced,) = trace(self.model, [path], detail=False)
        return traced

    def warm_up_on(self, X: Recordings) -> None:
        """Run every step of the analysis, and discard the result."""
        (traced,) = trace(self.model, X, detail=False)
        self.floor_summaries(traced, list(self.rows(traced.events)))

    def rows(self, events: pd.DataFrame) -> Iterator[Event]:
        if self.relabels or "label" not in events:
            events = events.assign(label=self.label)
        channel = self.channel or 0
        for event in each_event(events):
            yield Event(
                start=round(event.start, _DIGITS),
                end=round(event.end, _DIGITS),
                low=round(event.low, _DIGITS),
                high=round(event.high, _DIGITS),
                label=self.prefix + event.label,
                score=float(f"{event.score:.{_DIGITS}g}"),
                channel=channel,
            )

    def searches(self) -> list[Search]:
        """Each label that the model can give, with its frequency band."""
        (traced,) = trace(self.model, [silence_for(self.model)], detail=False)
        band = (0.0, np.inf)
        if traced.bands is not None and traced.bands.target:
            band = traced.bands.span(traced.bands.target_bands)
        kinds = self._learnt_bands() or [(kind, band) for kind in self._classified_kinds()]
        gaps = self._max_gap(traced), self._given_gap()
        searches = []
        for kind, (low, high) in kinds:
            searches.append(Search(self._name(kind), float(low), float(high), *gaps))
        label = "" if "label" in traced.events else self.prefix + self.label
        return searches or [Search(label, *band, *gaps)]

    def floor_summaries(
        self, traced: Trace, rows: list[Event], clipping: ClippingMeter | None = None
    ) -> list[FloorSummary]:
        """The noise in each band that the model searches, and the levels of its events there."""
        if traced.bands is None or traced.bands.silent.all():
            return []
        by_label = self._series_by_label(traced, traced.bands)
        summaries = []
        for label, series in by_label:
            if clipping is not None:
                clipped = clipping.on_windows(len(series.silent), series.window)
                series = replace(series, silent=series.silent | clipped)
            if series.silent.all():
                continue
            own_rows = rows  # A model with one band may still give its events several labels.
            if label and len(by_label) > 1:
                own_rows = [row for row in rows if row.label == label]
            times = np.reshape([(row.start, row.end) for row in own_rows], (-1, 2))
            summaries.append(summarise(series, label, times))
        if len(summaries) > 1 and not summaries[0].label:
            return each_call_once(summaries)
        return summaries

    def _series_by_label(self, traced: Trace, bands: BandEnergies) -> list[tuple[str, BandSeries]]:
        """A series for each kind of call that a recogniser knows, or for a detector's target.

        A classifier of events does not say which part of its target is whose. Each part then has a
        series without a label, and the report takes the one in which a label's calls are strongest.
        """
        if learnt := self._learnt_bands():
            if isinstance(traced, PagedTrace) and len(traced.label_series) == len(learnt):
                series = list(traced.label_series)
            else:
                series = [band_series(bands, low, high) for _, (low, high) in learnt]
            return [(self._name(kind), own) for (kind, _), own in zip(learnt, series, strict=True)]
        if not bands.target:
            return []
        if not self._classified_kinds():
            return [(self.prefix + self.label, band_series(bands, *bands.span(bands.target_bands)))]
        # Within a run of adjacent bands, the band's number less its position is constant.
        parts = groupby(enumerate(bands.target_bands), lambda pair: pair[1] - pair[0])
        spans = [bands.span([band for _, band in part]) for _, part in parts]
        return [("", band_series(bands, low, high)) for low, high in spans]

    def _name(self, kind: object) -> str:
        return self.prefix + (self.label if self.relabels else as_text(kind))

    def _classified_kinds(self) -> list[object]:
        """The kinds of call that an `EventClassifier` tells apart."""
        for step in estimators_within(self.model):
            if hasattr(step, "event_features_"):
                return [kind for kind in step.labels_ if kind != BACKGROUND]
        return []

    def _max_gap(self, traced: Trace) -> float:
        """The widest gap between two parts of a call, plus the window that rounds their times."""
        gaps = [0.0]
        for step in estimators_within(self.model):
            if is_number(getattr(step, "max_gap", None)):
                gaps.append(step.max_gap)
            gaps += [_CUT_CALL_GAP * seconds for seconds in getattr(step, "call_durations_", ())]
        windows = traced.scores or traced.bands
        return float(max(gaps) + windows.window) if windows else Search("").max_gap

    def _given_gap(self) -> float | None:
        gaps = (getattr(step, "max_gap", None) for step in estimators_within(self.model))
        return max((float(gap) for gap in gaps if is_number(gap)), default=None)

    def _learnt_bands(self) -> list[tuple[object, tuple[float, float]]]:
        """Each kind of call that a recogniser knows, with its band in Hz."""
        for step in estimators_within(self.model):
            if hasattr(step, "call_bands_"):
                return list(zip(step.classes_, step.call_bands_, strict=True))
            if hasattr(step, "call_types"):  # one of AviaNZ's
                return [(call["label"], call["band"]) for call in step.call_types]
        return []


def identify(with_old_digest: bool, recording: SurveyFile) -> Identity:
    """Fingerprint a file without analysing it."""
    with open_audio(recording.path) as audio:
        return _identity(recording.path, audio, with_old_digest)[0]


def _identity(
    path: str, audio: AudioReader, with_old_digest: bool
) -> tuple[Identity, np.ndarray | None]:
    """Also give the samples of a short file, which have been decoded for its fingerprint."""
    state = file_state(path)
    header = _header(audio) | {"is_own_output": is_own_output(path, audio)}
    whole = read_if_short(audio)
    old_digest = legacy.old_digest(path, audio) if with_old_digest else ""
    return Identity(fingerprint(path, audio, whole), state, old_digest, header), whole


def analyse(
    models: Sequence[LabelledModel],
    version: str,
    recording: SurveyFile,
    *,
    with_old_digest: bool = False,
    skips_own_output: bool = False,
    schedule: Schedule | None = None,
) -> Outcome:
    """Run every model on one reading of a file."""
    if version != skwind.__version__:
        raise ValueError(f"its worker has skwind {skwind.__version__}; install {version} there")
    channel = models[0].channel
    with open_audio(recording.path) as audio:
        identity, whole = _identity(recording.path, audio, with_old_digest)
        if skips_own_output and identity.header["is_own_output"]:
            return Outcome(identity, None)
        spans = schedule and schedule.spans(recording.name, identity.fingerprint, identity.header)
        if spans == ():
            return Outcome(identity, _outside_the_hours(identity.header["length"], channel))
        clipping = ClippingMeter(audio.frames, audio.sample_rate, channel)

        def blocks(size: int) -> Iterator[np.ndarray]:
            if whole is None:
                return clipping.watch(audio.blocks(size, audio.native_dtype))
            return clipping.watch(
                whole[first : first + size] for first in range(0, len(whole), size)
            )

        readers = [labelled.run_on for labelled in models]
        traces = read_once(recording.path, blocks, audio.channels, readers)
        # What files.csv says of the sound is that of the first model's input.
        quality = usable_audio(audio, traces[0], channel, clipping)
        quality["remarks"] += audio.remarks
        is_triggered = bool(audio.gaps)

    rows: list[Event] = []
    summaries: list[FloorSummary] = []
    for labelled, traced in zip(models, traces, strict=True):
        own_rows = list(labelled.rows(traced.events))
        rows += own_rows
        # A triggered recorder keeps only what is loud, which says little of the noise in the rest.
        if quality["usable"] and not is_triggered:
            summaries += labelled.floor_summaries(traced, own_rows, clipping)
    if spans:
        rows = [row for row in rows if any(start <= row.start < end for start, end in spans)]
    rows.sort(key=lambda row: row.start)
    found = {
        "events": [list(row) for row in rows],
        "channel": channel,
        "floor": to_stored(summaries),
        "spans": spans,
    }
    return Outcome(identity, quality | wind_levels(traces[0].bands) | found)


def _outside_the_hours(length: float, channel: int | None) -> dict[str, Any]:
    """The result for a recording that need not be analysed."""
    quality = {"duration": length, "usable": 0.0, "remarks": []} | wind_levels(None)
    return quality | {"events": [], "channel": channel, "floor": None, "spans": ()}


def warm_up_models(models: Sequence[LabelledModel], recordings: Sequence[SurveyFile]) -> None:
    """Compile the kernels that `analyse` needs, here and once, and not in every worker."""
    for labelled in models:
        warm_up(labelled.warm_up_on, recordings[0].path)


def _header(audio: AudioReader) -> dict[str, Any]:
    metadata = audio.metadata
    latitude, longitude = metadata.position or (None, None)
    return {
        "length": round(audio.duration, _DIGITS),
        "sample_rate": audio.sample_rate,
        "channels": audio.channels,
        "notes": audio.notes,
        "header_time": metadata.start and metadata.start.isoformat(),
        "origination": metadata.origination and metadata.origination.isoformat(),
        "recorder": metadata.recorder,
        "latitude": latitude,
        "longitude": longitude,
        "time_expansion": metadata.expansion,
    }


def check_model(model: EventFinder) -> None:
    """Try the model on a short silence, so that a wrong one fails once and not on each file."""
    if not can_predict(model):
        raise ValueError(
            f"model must be a detector, which a {type(model).__name__} is not; "
            "make one with make_detector or 'skwind train'"
        )
    if hasattr(model, "fit"):
        check_is_fitted(model)
    try:
        (traced,) = trace(model, [silence_for(model)], detail=False)
    except (TypeError, AttributeError) as error:
        raise ValueError(f"the model cannot run ({error}); fit it again") from error
    if not isinstance(traced.events, pd.DataFrame):
        raise ValueError("the model predicts no table of events; it must end in a detector")


def silence_for(model: Model) -> np.ndarray:
    """A short silence that has the channel that the model analyses."""
    highest_channel = 0
    for step in estimators_within(model):
        channel = getattr(step, "channel", 0)
        if is_number(channel):
            highest_channel = max(highest_channel, int(channel))
    channels = highest_channel + 1
    return np.zeros((_TRIAL_SAMPLES, min(channels, MAX_CHANNELS)), np.float32)
