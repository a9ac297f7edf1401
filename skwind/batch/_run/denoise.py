"""Denoise files and folder trees."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skwind import __version__
from skwind._audio.files import MAX_SAMPLE_RATE, AudioFileError, open_audio
from skwind._audio.recordings import check_recordings
from skwind._denoise.base import NO_BOXES, Denoiser
from skwind._denoise.noise_sample import open_noise_sample, read_noise_sample
from skwind._denoise.wind import WindDenoiser
from skwind._validation.parameters import check_number
from skwind._validation.types import StrPath
from skwind.batch._find.audio_files import SurveyFile, find_recordings
from skwind.batch._find.file_state import file_state
from skwind.batch._find.own_output import DENOISED_MARK
from skwind.batch._run.protected_calls import find_protected_calls
from skwind.batch._run.workers.dispatch import Failure, run_each
from skwind.batch._run.workers.progress import Progress
from skwind.batch._run.workers.warm_up import warm_up
from skwind.io._atomic import atomic_write, remove_partial_files
from skwind.io._audio_writer import SAME_NAME, read_mark, write_like
from skwind.io._model_codec import encode

_COLUMNS = ["file", "status", "duration", "output", "clipped", "reused", "notes", "protected"]
_BLOCK = 2**16  # frames interleaved at a time


class _DenoiseTask(NamedTuple):
    recording: SurveyFile
    boxes: np.ndarray
    """Of the calls to protect."""


def denoise_files(
    denoiser: Denoiser,
    paths: StrPath | Iterable[StrPath],
    output: StrPath,
    *,
    protect: StrPath | pd.DataFrame | None = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> pd.DataFrame:
    """Denoise files and folder trees into a mirrored tree, as ``skwind denoise`` does.

    Each file keeps its sample rate, channels, bit depth, length and metadata. WAV and FLAC keep
    their format and name, and other formats become WAV. A file that cannot be denoised is marked
    as failed, and the run goes on. Called again, it redoes only the files that are new, changed or
    failed, and those whose protected calls have changed; or all, if the denoiser or the sound in
    its noise sample has. It replaces no file but its own earlier output.

    Parameters
    ----------
    denoiser : WindDenoiser or WaveletShrinkageDenoiser
        Fitted or not. Every channel is denoised, each by itself, at the file's own rate. So its
        ``channel`` is not used, and its ``sample_rate`` is only that of a ``noise_sample`` that is
        a plain array.
    paths : path or list of paths
        Sound files, and folders to search at every depth.
    output : path
        The folder to write into.
    protect : path or DataFrame, optional
        Known calls, within whose boxes every channel is left as it is: the output folder of
        `detect_files`; a file or folder of annotations, as for `read_labelled`; or a table with
        ``file``, ``start`` and ``end``, and perhaps ``low`` and ``high``. To follow a review's
        verdicts and drawn calls, as the command does, give ``Review(results).events()``.
    n_jobs : int or None, default=None
        How many processes to use, as in joblib: -1 is one per core.
    verbose : bool, default=False
        Report progress, failures and notes on standard error.

    Returns
    -------
    DataFrame
        A row per recording: ``file``, ``status`` ("ok" or "failed"), ``duration`` (s), ``output``
        (its path), ``clipped`` (how many samples this run held at full scale), ``reused`` (whether
        an earlier run's output was kept), ``notes`` and ``protected`` (how many known calls).

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import WindDenoiser
    >>> from skwind.datasets import make_wind
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", make_wind(5, 48000, random_state=0), 48000)
    ...     files = denoise_files(WindDenoiser(), card, f"{card}/calm")
    >>> files[["file", "status", "duration"]]
            file status  duration
    0  night.wav     ok       5.0
    """
    if not isinstance(denoiser, Denoiser):
        raise ValueError(
            "denoiser must be a WindDenoiser or a WaveletShrinkageDenoiser, "
            f"not a {type(denoiser).__name__}"
        )
    denoiser, settings = _prepare(denoiser)
    recordings = find_recordings(paths, output=output)
    folder = Path(os.path.abspath(output))
    _check_inputs_are_safe(recordings, folder)
    outcomes = run_each(
        partial(_denoise, denoiser, settings, folder),
        _with_boxes(recordings, denoiser, protect),
        n_jobs=n_jobs,
        warm_up=lambda: warm_up(partial(_warm_up_on, denoiser), recordings[0].path),
    )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(
            f"the output folder {output} cannot be made ({error.strerror}); choose another"
        ) from error
    remove_partial_files(folder)

    rows = {}
    with Progress(recordings, show=verbose) as progress:
        for (recording, boxes), outcome in outcomes:
            if isinstance(outcome, Failure):
                cause = outcome.without_path(recording.path)
                row = {"status": "failed", "clipped": 0, "reused": False, "notes": cause}
            else:
                row = outcome
            if row["notes"]:
                kind = "note" if row["status"] == "ok" else "failed"
                progress.say(f"{kind}: {recording.name}: {row['notes']}")
            rows[recording] = {"file": recording.name, **row, "protected": len(boxes)}
            progress.advance(recording)
    return pd.DataFrame([rows[recording] for recording in recordings], columns=_COLUMNS)


def _with_boxes(
    recordings: list[SurveyFile], denoiser: Denoiser, protect: StrPath | pd.DataFrame | None
) -> list[_DenoiseTask]:
    calls = {}
    if protect is not None:
        calls = find_protected_calls(protect, [recording.path for recording in recordings])
    tasks = []
    for recording in recordings:
        boxes = NO_BOXES
        if recording.path in calls:
            boxes = denoiser._boxes(calls[recording.path], f"protect, in {recording.name}")
        tasks.append(_DenoiseTask(recording, boxes))
    return tasks


def _prepare(denoiser: Denoiser) -> tuple[Denoiser, str]:
    """Give a copy that can work at any file's rate, and a text that identifies its settings.

    A wrong setting or a bad noise sample fails here, once, and not on each file.
    """
    if not isinstance(denoiser, WindDenoiser) or denoiser.noise_sample is None:
        checked = _at_rate(denoiser, MAX_SAMPLE_RATE)
        return checked, json.dumps(encode(checked))

    plain_rate = check_number("sample_rate", denoiser.sample_rate, hint=", in Hz")
    recording = open_noise_sample(denoiser.noise_sample, plain_rate)
    rate = recording.sample_rate
    samples = read_noise_sample(recording, rate)

    # The sample is known by its sound, so that it may be moved, and an edit to it is noticed.
    checked, settings = _prepare(clone(denoiser).set_params(noise_sample=None))
    sound = hashlib.sha256(samples.tobytes()).hexdigest()
    checked.set_params(noise_sample=(samples, rate))
    return checked, f"{settings} {sound} {rate:g}"


def _at_rate(denoiser: Denoiser, rate: float) -> Denoiser:
    return clone(denoiser).set_params(sample_rate=rate, channel=0).fit([np.zeros(1)])


def _warm_up_on(denoiser: Denoiser, X: list[tuple[np.ndarray, float]]) -> None:
    ((_, rate),) = X
    _at_rate(denoiser, rate).transform(X)


def _target(recording: SurveyFile, folder: Path) -> Path:
    same = recording.name.lower().endswith(SAME_NAME)
    return folder / (recording.name if same else f"{recording.stem}.wav")


def _check_inputs_are_safe(recordings: list[SurveyFile], folder: Path) -> None:
    inputs = {os.path.realpath(recording.path) for recording in recordings}
    for recording in recordings:
        target = _target(recording, folder)
        if os.path.realpath(target) in inputs:
            raise ValueError(
                f"the output for {recording.name} would overwrite the input {target}; "
                "choose another output folder"
            )


def _denoise(denoiser: Denoiser, settings: str, folder: Path, task: _DenoiseTask) -> dict[str, Any]:
    recording, boxes = task
    target = _target(recording, folder)
    with open_audio(recording.path) as audio:
        description = f"{settings} {file_state(recording.path)}".encode()
        origin = hashlib.sha256(description + np.unique(boxes, axis=0).tobytes()).hexdigest()
        mark = f"{DENOISED_MARK}{__version__} {origin[:32]}"
        notes, clipped = list(audio.notes), 0
        reused = _is_current(target, mark, audio.frames)
        if not reused:
            fitted = _at_rate(denoiser, audio.sample_rate)
            blocks = _all_channels(fitted, recording.path, audio.channels, boxes)
            try:
                with atomic_write(target) as partial_file:
                    clipped = write_like(recording.path, audio, partial_file, blocks, mark)
            except OSError as error:
                raise OSError(
                    f"{target} cannot be written ({error.strerror or error}); check that its "
                    "folder is writable and its disk is not full"
                ) from error
        if clipped:
            notes.append(
                f"the sound passed full scale, and was held there, at {clipped:,} sample(s)"
            )
        return {
            "status": "ok",
            "duration": audio.duration,
            "output": str(target),
            "clipped": clipped,
            "reused": reused,
            "notes": "; ".join(notes),
        }


def _is_current(target: Path, mark: str, frames: int) -> bool:
    """Whether ``target`` is already this output. Raises if it is someone else's file."""
    if not os.path.lexists(target):
        return False
    found = read_mark(target, DENOISED_MARK) if target.is_file() else None
    if found is None:
        raise ValueError(
            f"{target} exists, and is not an output of skwind, so it was left as it is; "
            "move it, or choose another output folder"
        )
    with suppress(AudioFileError), open_audio(target) as audio:
        return found == mark and audio.frames == frames
    return False


def _all_channels(
    denoiser: Denoiser, path: str, channels: int, boxes: np.ndarray
) -> Iterator[np.ndarray]:
    (recording,) = check_recordings([path])
    streams = [denoiser._stream(recording, channel, boxes) for channel in range(channels)]
    for parts in zip(*streams, strict=True):
        for at in range(0, len(parts[0]), _BLOCK):
            yield np.stack([part[at : at + _BLOCK] for part in parts], axis=1)
