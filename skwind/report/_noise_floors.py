"""Get each recording's floor: from the run if it kept one, and otherwise from the audio."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from skwind._audio.files import open_audio
from skwind._detection.band_series import band_series
from skwind.batch._find.audio_files import SurveyFile
from skwind.batch._run.floor_summary import (
    FloorSummary,
    StoredSummaries,
    from_stored,
    summarise,
    to_stored,
)
from skwind.batch._run.sample_rates import rate_for_band
from skwind.batch._run.workers.dispatch import Failure, run_each
from skwind.batch._run.workers.progress import Progress
from skwind.batch._store import legacy
from skwind.batch._store.analyses import add_noise, list_noise, read_noise
from skwind.batch._store.database import Store
from skwind.batch._store.renaming import renamed
from skwind.batch._store.reviewed_run import ReviewedRun

_WINDOW = 0.1  # seconds, unless the calls are shorter
_SAME_LENGTH = 1.0  # seconds by which the audio may differ from what files.csv says
_WIDEST_TARGET = 0.5  # of the spectrum. A wider band leaves too little to fit a floor to.

# Why a recording has no floor. Each completes "The noise is unknown in 3 recordings, because".
_NOT_KEPT = "the recorder was triggered, or the model has no band and floor of its own"
_NO_BAND = "the run kept no floor, and no event shows which band it listened to; run it again"
_NOT_ASKED = "the run kept no floor, and the audio was not to be read"
_NOT_FOUND = "the run kept no floor, and the audio was not found; give its folder as audio=DIR"


@dataclass
class Floors:
    """The noise summaries of a survey. They are loaded a few at a time, since there may be many."""

    store: Store
    listed: pd.DataFrame = field(default_factory=pd.DataFrame)
    """The ``id``, ``file``, ``label``, ``low`` and ``high`` of each."""
    missing: dict[str, str] = field(default_factory=dict)
    """For each recording that has none, the reason."""
    unsaved: list[tuple[str, FloorSummary]] = field(default_factory=list)
    """Those that the store could not take, by file. Their ids count down from -1."""

    def load(self, chosen: pd.DataFrame) -> dict[str, FloorSummary]:
        """The summaries in these rows of ``listed``, by file."""
        stored = self.store.read(read_noise, chosen["id"].tolist())
        summaries = {}
        for file, number in zip(chosen["file"], chosen["id"], strict=True):
            own = [self.unsaved[~number][1]] if number < 0 else from_stored(stored.get(number))
            if own:
                summaries[file] = own[0]
        return summaries

    def keep(self, files: pd.DataFrame, measured: dict[str, StoredSummaries]) -> None:
        """Save what was measured of these files, so that it is measured only once."""
        analyses = files["analysis"].reindex(list(measured)).dropna()

        def add_all(database: sqlite3.Connection) -> None:
            for file, analysis in analyses.items():
                add_noise(database, int(analysis), measured[str(file)])

        try:
            if len(analyses):
                self.store.write(add_all)
        except OSError:  # A folder that cannot be written can still be reported on.
            analyses = analyses[:0]
        for file in measured.keys() - set(analyses.index):
            self.unsaved += [(file, summary) for summary in from_stored(measured[file]) or []]


class _Band(NamedTuple):
    """Where a run listened for one label, as far as its events show."""

    label: str
    low: float
    high: float
    window: float


class _Measurement(NamedTuple):
    """All that a worker needs to measure one recording."""

    path: str
    name: str
    duration: float
    channel: int | None
    bands: list[_Band]
    events: list[np.ndarray]
    """The starts and ends of the detections in each band."""


def find_floors(
    run: ReviewedRun, files: pd.DataFrame, *, measure: bool, n_jobs: int | None, verbose: bool
) -> Floors:
    """The floors of these files. Those that the store lacks are measured, and then remembered."""
    floors = Floors(run.store)
    lacking = files[~files["has_noise"]]
    earlier = legacy.measured_floors(run.folder) if len(lacking) else {}
    remembered, tasks = {}, []
    for task in _measurements(run.detections, lacking):
        if not task.bands:
            floors.missing[task.name] = _NO_BAND
        elif earlier and (text := earlier.get(legacy.floor_key(*task[1:]))):
            remembered[task.name] = json.loads(text)
        elif not measure:
            floors.missing[task.name] = _NOT_ASKED
        else:
            try:
                tasks.append(task._replace(path=str(run.audio.locate(task.name))))
            except FileNotFoundError:
                floors.missing[task.name] = _NOT_FOUND
    floors.keep(files, remembered)

    recordings = {task.name: SurveyFile(task.path, task.name, task.name) for task in tasks}
    with Progress(list(recordings.values()), show=verbose and bool(tasks)) as progress:
        progress.say("This run kept no noise floors, so they are measured now, this once.")
        for task, outcome in run_each(_measure, tasks, n_jobs=n_jobs):
            if isinstance(outcome, Failure):
                floors.missing[task.name] = outcome.without_path(task.path)
            else:
                floors.keep(files, {task.name: outcome})
            progress.advance(recordings[task.name])

    stored = run.store.read(list_noise).merge(files[["fingerprint", "file"]], on="fingerprint")
    columns = ["id", "file", "label", "low", "high"]
    unsaved = [(~number, file, *own[:3]) for number, (file, own) in enumerate(floors.unsaved)]
    floors.listed = pd.DataFrame([*stored[columns].to_numpy().tolist(), *unsaved], columns=columns)
    floors.listed["label"] = renamed(floors.listed["label"], run.names)
    for file in files.index.difference([*floors.listed["file"], *floors.missing]):
        floors.missing[file] = _NOT_KEPT
    return floors


def _measurements(detections: pd.DataFrame, files: pd.DataFrame) -> Iterator[_Measurement]:
    """A task for each file, as yet without its path."""
    if files.empty:
        return
    bands = list(_bands_of(detections))
    times = detections[["start", "end"]].to_numpy()
    rows_of = detections.groupby(["file", "label"], observed=True).indices
    for file, duration, channel in files[["file", "duration", "channel"]].itertuples(index=False):
        events = [times[rows_of.get((file, band.label), [])] for band in bands]
        yield _Measurement(
            "", file, duration, None if np.isnan(channel) else int(channel), bands, events
        )


def _bands_of(detections: pd.DataFrame) -> Iterator[_Band]:
    with_band = detections[detections["high"] > detections["low"]].astype({"label": object})
    for label, events in with_band.groupby("label"):
        low, high = events[["low", "high"]].median()
        length = (events["end"] - events["start"]).median()
        window = round(min(_WINDOW, length), 4) or _WINDOW
        yield _Band(str(label), float(low), float(high), float(window))


def _measure(task: _Measurement) -> StoredSummaries:
    """Fit the band detector's floor to one recording."""
    # These bring scikit-learn, which is slow to load, and which most reports do not need.
    from skwind import NoiseFloorRegressor, WaveletPacketTransformer

    with open_audio(task.path) as audio:
        if audio.gaps:
            return to_stored([])
        if audio.duration < task.duration - _SAME_LENGTH:
            raise ValueError("the audio is shorter than what was analysed; run detection again")
        own_rate = audio.sample_rate

    summaries = []
    for band, events in zip(task.bands, task.events, strict=True):
        # Above the file's own rate there would be empty bands, which distort the fit.
        rate = min(rate_for_band(band.low, band.high), own_rate)
        transformer = WaveletPacketTransformer(rate, band.window, channel=task.channel)
        (bands,) = transformer.fit_transform([task.path])
        if band.high - band.low <= _WIDEST_TARGET * rate / 2:
            (bands,) = NoiseFloorRegressor((band.low, band.high)).fit_transform([bands])
        if not bands.silent.all():
            summaries.append(summarise(band_series(bands, band.low, band.high), band.label, events))
    return to_stored(summaries)
