"""Run a detector over a whole survey."""

import hashlib
import json
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from datetime import tzinfo
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from skwind import __version__
from skwind._annotations.labels import DEFAULT_LABEL
from skwind._detection.protocol import best_model, pipeline_steps
from skwind._runtime.digest import content_digest
from skwind._validation.parameters import check_option
from skwind._validation.types import EventFinder, StrPath
from skwind.batch import _export
from skwind.batch._find.audio_files import find_recordings
from skwind.batch._find.clock import Clock, parse_start
from skwind.batch._find.names import as_on_disk
from skwind.batch._find.schedule import Hours, Schedule
from skwind.batch._run.analyse_recording import (
    LabelledModel,
    analyse,
    check_model,
    identify,
    warm_up_models,
)
from skwind.batch._run.plan import plan_run
from skwind.batch._run.run_writer import RunSettings, RunWriter
from skwind.batch._run.workers.dispatch import Failure, run_each
from skwind.batch._run.workers.progress import Progress
from skwind.batch._store import legacy
from skwind.batch._store.database import Store
from skwind.io._model_codec import encode

if TYPE_CHECKING:
    from dask.distributed import Client

_DIGEST_DIGITS = 16


def detect_files(
    model: EventFinder | Sequence[EventFinder],
    paths: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    formats: str | Sequence[str] = (),
    label: str | Sequence[str] | None = None,
    timezone: str | tzinfo | None = None,
    clock_offset: float | Mapping[str, float] | None = None,
    name_pattern: str | None = None,
    hours: Hours | None = None,
    place: tuple[float, float] | None = None,
    n_jobs: int | None = None,
    scheduler: "str | Client | None" = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Find calls in files and folder trees, as ``skwind detect`` does.

    Adds the recordings to the survey in ``output``, and writes its detections.csv and files.csv. A
    file that cannot be analysed is marked as failed, and the run goes on. A recording is known by
    its sound, so one that has only been renamed, moved or copied is not analysed again, and counts
    once. If other settings replace earlier results, the earlier tables are kept under other names.

    Parameters
    ----------
    model : fitted detector, or list of them
        From `skwind.make_detector`, `train_model` or `skwind.io.load_model`; a
        `skwind.CallRecogniser`; a fitted search; or any other `skwind.base.EventFinder`.
        Several are all run on one reading of each file.
    paths : path or list of paths
        Sound files, and folders to search at every depth.
    output : path
        The folder to write into.
    formats : str or list of str, default=()
        "raven", "audacity" and "avianz" also write a table per recording, in a tree that mirrors
        the recordings'. "raven-survey" writes one Raven table for all, and "excel" a workbook.
    label : str, or list with one for each model, optional
        For the events of a model that does not label them, or of a recogniser of one kind of call.
        By default, what it was trained on, or "call".
    timezone : str or tzinfo, optional
        Such as "+13:00" or "Pacific/Auckland". A start time without a zone is taken to be in this
        one, and all others are converted to it.
    clock_offset : float or dict, optional
        Seconds to add to each start time. A dict gives them by folder or by the report's name for
        a recorder, and under "" for the rest.
    name_pattern : str, optional
        Where the start time is in a recording's path, as for ``strptime``: "%d%m%y_%H%M%S". It is
        then taken in preference to the header's. A recording keeps these three settings in later
        runs, until it is given others.
    hours : (str, str), or list of them, optional
        Keep to the events that start within these hours, and count only those as effort. A time is
        by the clock, or from the sun's: ``("22:00", "04:00")``, ``("sunset-0:30", "sunrise")``.
        A recording that is wholly outside them is not analysed.
    place : (float, float), optional
        The latitude and longitude for sunrise and sunset. By default, each recording's own.
    n_jobs : int or None, default=None
        How many processes to use, as in joblib: -1 is one per core.
    scheduler : str or dask.distributed.Client, optional
        Run on this Dask cluster instead. Its workers must see the recordings at the same paths.
    verbose : bool, default=False
        Report progress, failures and notes on standard error.

    Returns
    -------
    DataFrame
        The rows of files.csv for these ``paths``, and ``reused``: whether the result came from an
        earlier run.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=20, snr=(20, 25), random_state=0)
    >>> detector = make_detector((1500, 2250)).fit(X)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", X[0], 16000)
    ...     files = detect_files(detector, card, f"{card}/out", formats="raven")
    >>> files[["file", "status", "duration"]]
            file status  duration
    0  night.wav     ok      20.0
    """
    formats = [formats] if isinstance(formats, str) else list(dict.fromkeys(formats))
    for format in formats:
        check_option("formats", format, [*_export.TABLE_NAMES, *_export.SURVEY_FORMATS])
    clock = Clock(timezone, clock_offset, name_pattern)
    found = find_recordings(paths, output=output)
    models = label_models(model, label)
    options: dict[str, object] = {
        "timezone": timezone,
        "clock_offset": clock_offset,
        "name_pattern": name_pattern,
    }
    schedule = None
    if hours:
        schedule = Schedule(hours, place, clock)
        options |= {"hours": hours, "place": place}
    elif place is not None:
        raise ValueError(
            f"place={place!r} is only for sunrise and sunset; also give hours=START END."
        )
    settings = _settings(models, formats, options)
    folder = Path(os.path.abspath(output))
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{output} is a file; the output must be a folder")
    folder.mkdir(parents=True, exist_ok=True)

    store = Store(folder)
    with store.locked_for_run():
        on_workers = partial(run_each, n_jobs=n_jobs, scheduler=scheduler)
        with_old_digest = store.read(legacy.awaits_old_digests)
        identify_each = partial(on_workers, partial(identify, with_old_digest))
        plan = plan_run(store, found, identify_each)
        run = RunWriter(store, plan, settings, clock, schedule)

        todo = [recording for recording in plan.recordings if not run.is_reused(recording)]
        analyse_one = partial(
            analyse,
            models,
            __version__,
            with_old_digest=with_old_digest,
            skips_own_output=plan.skips_own_output,
            schedule=schedule,
        )
        outcomes = on_workers(analyse_one, todo, warm_up=partial(warm_up_models, models, todo))
        with Progress(todo, show=verbose) as progress:
            for recording, outcome in outcomes:
                run.add(recording, outcome)
                if isinstance(outcome, Failure):
                    progress.say(f"failed: {recording.name}: {run.failures[recording.name]}")
                progress.advance(recording)
            run.finish()

            survey, notes = _export.write_survey_tables(store, formats)
            files = _rows_of_run(survey, run)
            noted = files[(files["note"] != "") & (files["status"] != "failed")]
            for line in [*("note: " + noted["file"] + ": " + noted["note"]), *notes]:
                progress.say(line)
            if schedule and (n_outside := _count_outside_the_hours(survey, files)):
                progress.say(f"{n_outside:,} of {len(files):,} files lie outside the chosen hours.")
            if len(survey) > len(files):
                progress.say(f"With those of earlier runs, the survey has {len(survey):,} files.")
    _warn_of_recordings(files, run)
    _warn_of_times(survey, clock)
    return files


def _rows_of_run(survey: pd.DataFrame, run: RunWriter) -> pd.DataFrame:
    """A file that failed in this run is marked so, even if the survey has earlier results of it."""
    reused = {file.name: run.is_reused(file) for file in run.plan.recordings}
    table = _export.file_table(survey[survey["file"].isin(reused)])
    table.loc[table["file"].isin(run.failures), "status"] = "failed"
    for name in ("start_time", "recorder"):
        table[name] = table[name].where(table[name] != "", None)
    files = pd.DataFrame(table.to_numpy().tolist(), columns=table.columns)
    return files.assign(file=files["file"].map(as_on_disk), reused=files["file"].map(reused))


def _count_outside_the_hours(survey: pd.DataFrame, files: pd.DataFrame) -> int:
    searches = survey["searches"][survey["file"].isin(files["file"])]
    return sum(own[-1].spans == () for own in searches if own)


def _warn_of_recordings(files: pd.DataFrame, run: RunWriter) -> None:
    copies = files[files["copy_of"] != ""]
    if len(copies):
        file, original = copies[["file", "copy_of"]].iloc[0]
        warnings.warn(
            f"{len(copies)} file(s) hold the same sound as another, as {file} and {original} do; "
            "each recording is counted once",
            stacklevel=3,
        )
    for file, whole_file, own_labels in run.cut_copies:
        advice = "you may delete the copy"
        if own_labels:
            advice = f"search that for {', '.join(own_labels)} too"
        warnings.warn(
            f"{file} is only the start of {whole_file}, which counts in its place; {advice}",
            stacklevel=3,
        )
    if run.undropped:
        warnings.warn(
            f"{len(run.undropped)} recording(s) that had been dropped, such as {run.undropped[0]}, "
            "count again; to keep them out, drop them again and move them out of the folder",
            stacklevel=3,
        )
    if run.own_output:
        warnings.warn(
            f"{len(run.own_output)} clip(s) or denoised copies that skwind wrote, such as "
            f"{min(run.own_output)}, are not counted as survey audio; to analyse them, give them "
            "alone, with another output folder",
            stacklevel=3,
        )


def _warn_of_times(survey: pd.DataFrame, clock: Clock) -> None:
    starts = {
        file: parse_start(text, "") for file, text in survey[["file", "start_time"]].to_numpy()
    }
    has_zone = {file: began.tzinfo is not None for file, began in starts.items() if began}
    plain = [file for file in has_zone if not has_zone[file]]
    if 0 < len(plain) < len(has_zone):
        warnings.warn(
            f"{len(plain)} of {len(has_zone)} start times, such as that of {plain[0]}, have no "
            "time zone and the rest have one, so they cannot be compared; give timezone=ZONE, the "
            "zone that those recorders were set to",
            stacklevel=3,
        )
    for name in sorted(clock.unused_offsets):
        warnings.warn(
            f"clock_offset names {name!r}, which is no folder or recorder with a start time",
            stacklevel=3,
        )


def label_models(
    model: EventFinder | Sequence[EventFinder], label: str | Sequence[str] | None
) -> list[LabelledModel]:
    """Check each model, and pair it with its label. One label serves for all."""
    given = list(model) if isinstance(model, list | tuple) else [model]
    labels = [label] if isinstance(label, str) else list(label or [""])
    if not given or len(labels) not in (1, len(given)):
        raise ValueError(
            f"there are {len(labels)} labels for {len(given)} models; give one for each, or none"
        )
    models = []
    for own, asked in zip(map(best_model, given), cycle(labels)):
        check_model(own)
        name = asked or getattr(own, "label_", None) or DEFAULT_LABEL
        is_renamed = bool(asked) or hasattr(own, "label_")
        # A recogniser of one kind of call is used like a band detector, so it can be renamed too.
        last_step = pipeline_steps(own)[-1]
        learns_one_kind = hasattr(last_step, "predict_scores") and len(last_step.classes_) == 1
        # Two AviaNZ recognisers may both have a call type such as "Male".
        prefix = ""
        if len(given) > 1 and hasattr(own, "species"):
            prefix = f"{own.species}: "
        models.append(LabelledModel(own, name, is_renamed and learns_one_kind, prefix))
    return models


def _settings(
    models: list[LabelledModel], formats: list[str], options: Mapping[str, object]
) -> RunSettings:
    identities, descriptions = [], []
    for model, label, relabels, prefix in models:
        digest = content_digest(model, encode)
        identities.append((digest, label, relabels, prefix))
        steps = " | ".join(" ".join(repr(step).split()) for step in pipeline_steps(model))
        descriptions.append(f"{steps} [{digest[:_DIGEST_DIGITS]}]")
    given = {name: str(value) for name, value in options.items() if value}
    # The clock options change a result only where they decide which hours it has.
    hashed = [__version__, identities, given] if "hours" in given else [__version__, identities]
    return RunSettings(
        key=hashlib.sha256(json.dumps(hashed).encode()).hexdigest()[:_DIGEST_DIGITS],
        searches=[search for labelled in models for search in labelled.searches()],
        channel=models[0].channel,
        models=descriptions,
        options=given,
        formats=formats,
        # The tables of an AviaNZ recogniser that runs alone name its species.
        species=getattr(models[0].model, "species", None) if len(models) == 1 else None,
    )
