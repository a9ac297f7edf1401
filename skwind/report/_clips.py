"""Cut chosen events out of their recordings, as sound files."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd
import soundfile
import xxhash

from skwind._annotations.labels import ACCEPTED, REJECTED, UNREVIEWED, VERDICT, label_key
from skwind._audio.files import AudioReader, open_audio
from skwind._validation.parameters import check_integer, check_number, check_option
from skwind._validation.types import StrPath
from skwind.batch._find.file_state import file_digest
from skwind.batch._find.names import free_backup_path
from skwind.batch._find.own_output import CLIP_INDEX, CLIP_MARK
from skwind.batch._store.reviewed_run import ReviewedRun, is_listed
from skwind.batch._store.verdicts import UNSURE
from skwind.io._atomic import atomic_write, unless_in_use, write_bytes
from skwind.io._tables import write_table
from skwind.review import Review

_VERDICTS = {
    "counted": [ACCEPTED, UNREVIEWED, UNSURE],
    "accepted": [ACCEPTED],
    "unreviewed": [UNREVIEWED, UNSURE],
    "rejected": [REJECTED],
    "all": [ACCEPTED, UNREVIEWED, UNSURE, REJECTED],
}
_ORDERS = ("score", "random", "time")
_BLOCK = 2**18  # frames that are read at a time
# How the samples of each kind are read and written, so that they stay as they are.
_SAMPLE_TYPES = {
    "PCM_16": "int16",
    "PCM_24": "int32",
    "PCM_32": "int32",
    "FLOAT": "float32",
    "DOUBLE": "float64",
}
_NOT_IN_NAMES = re.compile(r'[<>:"/\\|?*\x00-\x1f]')
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_REJECTED_SUFFIX = " (rejected)"
_LONGEST_PART = 36  # letters of a name: Windows allows a path only 260, and Linux a name 255 bytes


def write_clips(
    results: StrPath,
    output: StrPath,
    *,
    label: str | Sequence[str] | None = None,
    verdict: str = "counted",
    recorder: str | Sequence[str] | None = None,
    min_score: float | None = None,
    max_score: float | None = None,
    number: int | None = None,
    order: str = "score",
    margin: float = 0.5,
    audio: StrPath | None = None,
) -> pd.DataFrame:
    """Write chosen events of a run as WAV files, as ``skwind clips`` does.

    Each label gets a folder in ``output``, and clips.csv lists the clips. A clip has its
    recording's own samples, rate and channels. No other file is replaced. A recording that cannot
    be read gives a warning, and the rest are still cut.

    Parameters
    ----------
    results : path
        The output folder of `skwind.batch.detect_files`, or a folder in which calls were drawn.
    output : path
        The folder to write into.
    label, recorder : str or list of str, optional
        Take only the events that have one of these.
    verdict : {"counted", "accepted", "unreviewed", "rejected", "all"}, default="counted"
        "counted" is what a report counts: every event that has not been rejected.
    min_score, max_score : float, optional
        Take only the events whose score is within these limits. A drawn call has no score.
    number : int, optional
        Take at most this many, which are the first in ``order``.
    order : {"score", "random", "time"}, default="score"
        The surest first; in a random order that is the same every time; or by file and start.
    margin : float, default=0.5
        The seconds to keep before and after each event.
    audio : path, optional
        The folder of the recordings, if they have moved.

    Returns
    -------
    DataFrame
        A row for each chosen event. ``clip`` is its path within ``output``, which is empty if it
        could not be cut, and ``clip_start`` is where the clip begins in the recording, in seconds.
        The other columns are those of `skwind.review.Review.events`, and ``recorder``.

    Examples
    --------
    >>> import tempfile
    >>> import soundfile
    >>> from skwind import make_detector
    >>> from skwind.batch import detect_files
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=24, snr=(20, 25), random_state=0)
    >>> with tempfile.TemporaryDirectory() as card:
    ...     soundfile.write(f"{card}/night.wav", X[0], 16000)
    ...     _ = detect_files(make_detector((1500, 2250)).fit(X), card, f"{card}/out")
    ...     clips = write_clips(f"{card}/out", f"{card}/out/clips", number=2)
    >>> list(clips["clip"])
    ['call/night_...s.wav', 'call/night_...s.wav']
    """
    check_option("verdict", verdict, list(_VERDICTS))
    check_option("order", order, _ORDERS)
    check_number("margin", margin, closed=True, hint=", in seconds")
    if number is not None:
        number = check_integer("number", number, 1)
    folder = Path(output)
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; the output must be a folder")

    review = Review(results, audio)
    run = review._run
    events, recorders = run.table(), run.files["recorder"]
    wanted = is_listed(events) & events[VERDICT].isin(_VERDICTS[verdict])
    wanted &= _is_among("label", label, events["label"], events["label"][is_listed(events)])
    wanted &= _is_among("recorder", recorder, recorders, recorders).to_numpy()[
        events["file"].cat.codes
    ]
    if min_score is not None:
        wanted &= events["score"] >= check_number("min_score", min_score, -np.inf)
    if max_score is not None:
        wanted &= events["score"] <= check_number("max_score", max_score, -np.inf)
    chosen = _in_order(events[wanted].sort_values(["file", "start"], kind="stable"), order)[:number]
    clips = run.as_events(chosen).reset_index(drop=True)
    clips["recorder"] = clips["file"].map(recorders)

    clips.insert(0, "clip", "")
    starts, ends = _extents(run, chosen)
    clips["clip_start"] = (starts - margin).clip(0).round(6)
    folders = _folder_names(events["label"].unique())
    subfolders = [
        folders[key] for key in zip(clips["label"], clips[VERDICT] == REJECTED, strict=True)
    ]
    clips["clip"] = _cut_all(
        review, clips.assign(clip_end=ends + margin, folder=subfolders), folder
    )
    if (clips["clip"] != "").any():
        _write_index(folder / CLIP_INDEX, clips[clips["clip"] != ""])
    return clips


def _is_among(
    name: str, asked: str | Sequence[str] | None, values: pd.Series, known: pd.Series
) -> pd.Series:
    """Which values were asked for, however they are spelt. With none asked for, all were."""
    texts = [asked] if isinstance(asked, str) else list(asked or [])
    if not texts:
        return pd.Series(True, values.index)
    choices = sorted(known.unique())
    spellings = []
    for text in texts:
        found = [choice for choice in choices if label_key(choice) == label_key(text)]
        if not found:
            listed = ", ".join(map(repr, choices[:20])) or "none"
            raise ValueError(f"{name}={text!r} is not in these results, which have: {listed}.")
        spellings += found
    return values.isin(spellings)


def _in_order(events: pd.DataFrame, order: str) -> pd.DataFrame:
    if order == "score":
        return events.sort_values("score", ascending=False, kind="stable")
    if order == "random":
        return events.sample(frac=1, random_state=0)
    return events


def _extents(run: ReviewedRun, events: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The start and end of the sound that each event stands for.

    A verdict from an earlier run keeps its own box, which may be one note of the call that this
    run found. A box that was moved on this very detection is meant as it is.
    """
    found = run.detections[["start", "end"]].reindex(events.index)
    marks = run.verdicts.drop_duplicates("event").set_index("event").reindex(events.index)
    is_as_seen = (found["start"] == marks["found_start"]) & (found["end"] == marks["found_end"])
    found[is_as_seen] = np.nan
    starts, ends = np.fmin(events["start"], found["start"]), np.fmax(events["end"], found["end"])
    return starts.to_numpy(), ends.to_numpy()


def _cut_all(review: Review, clips: pd.DataFrame, folder: Path) -> pd.Series:
    """Write the clips, a recording at a time. Give their names, which are empty if they failed."""
    names = pd.Series("", clips.index, object)
    not_found = []
    for file, events in clips.sort_values("start").groupby("file"):
        try:
            path = review.locate(str(file))
        except FileNotFoundError as error:
            not_found.append(str(error))
            continue
        try:
            with open_audio(path) as audio:
                for row, name in _cut_recording(audio, events, folder):
                    names[row] = name
        except ValueError as error:
            warnings.warn(str(error), stacklevel=3)
    if len(not_found) == 1:
        warnings.warn(not_found[0], stacklevel=3)
    elif not_found:
        warnings.warn(f"{len(not_found)} recordings were not found. {not_found[0]}", stacklevel=3)
    return names


def _cut_recording(
    audio: AudioReader, events: pd.DataFrame, folder: Path
) -> Iterator[tuple[int, str]]:
    """Write the clips of one recording, and yield each one's row and name."""
    rate = audio.sample_rate
    subtype = audio.subtype
    if subtype not in _SAMPLE_TYPES or audio.format == "FFMPEG":
        subtype = "FLOAT"
    firsts = np.rint(events["clip_start"] * rate).astype(int)
    stops = np.rint(events["clip_end"] * rate).astype(int).clip(firsts + 1)
    pieces = _read_spans(audio, list(zip(firsts, stops, strict=True)), _SAMPLE_TYPES[subtype])

    for (row, event), blocks in zip(events.iterrows(), pieces, strict=True):
        if event["start"] >= audio.duration:
            raise ValueError(
                f"{event['file']} lasts {audio.duration:g} s, and has no event at "
                f"{event['start']:g} s; check that it is the recording that was analysed"
            )
        path = _write_clip(folder / _clip_name(event), np.concatenate(blocks), rate, subtype)
        yield row, path.relative_to(folder).as_posix()


def _read_spans(
    audio: AudioReader, spans: list[tuple[int, int]], dtype: str
) -> Iterator[list[np.ndarray]]:
    """The blocks of each span of frames."""
    if audio.can_seek:
        for first, stop in spans:
            yield list(audio.blocks(_BLOCK, dtype, start=first, stop=stop))
        return
    # An MP3 file would be decoded from its start again for each span, so all are cut in one pass.
    pieces: list[list[np.ndarray]] = [[] for _ in spans]
    position = 0
    for block in audio.blocks(_BLOCK, dtype, stop=max(stop for _, stop in spans)):
        for blocks, (first, stop) in zip(pieces, spans, strict=True):
            if first < position + len(block) and stop > position:
                blocks.append(block[max(0, first - position) : stop - position].copy())
        position += len(block)
    yield from pieces


def _clip_name(event: pd.Series) -> Path:
    """Such as kiwi/ridge_20240301_213000_12.400s.wav."""
    file = PurePosixPath(event["file"])
    # Recorders on one schedule give their files the same names.
    parts = [_safe(file.stem)]
    if file.parent.name and not file.stem.startswith(event["recorder"]):
        parts.insert(0, _safe(event["recorder"]))
    recording = "_".join(parts)
    return Path(event["folder"], f"{recording}_{event['start']:.3f}s.wav")


def _folder_names(labels: Iterable[str]) -> dict[tuple[str, bool], str]:
    """A folder of its own for each label, and for its rejected events.

    A label that is shortened, or that would share a folder, gets a digest of its whole text.
    """
    safe = {label: _safe(label[:_LONGEST_PART]) for label in labels}
    kinds = {(label_key(name), label_key(label)) for label, name in safe.items()}
    uses = Counter(name for name, _ in kinds)
    folders = {}
    for label, name in safe.items():
        is_shared = uses[label_key(name)] > 1 and name != label
        if is_shared or len(label) > _LONGEST_PART or label_key(name).endswith(_REJECTED_SUFFIX):
            name += "-" + xxhash.xxh32_hexdigest(label_key(label).encode())
        folders[label, False] = name
        folders[label, True] = name + _REJECTED_SUFFIX
    return folders


def _safe(text: str) -> str:
    """Text as one part of a path, which every system allows."""
    name = _NOT_IN_NAMES.sub("_", text)[-_LONGEST_PART:].strip(". ")
    if not name or _WINDOWS_DEVICE.fullmatch(name):
        return f"_{name}"
    return name


def _write_clip(wanted: Path, samples: np.ndarray, rate: int, subtype: str) -> Path:
    """Write a clip, unless it is there already. If another file has its name, it is numbered."""
    path = wanted
    for number in count(2):
        if not path.exists():
            sound = io.BytesIO()  # libsndfile would hide the cause of a failed write to a file.
            channels = samples.shape[1]
            with soundfile.SoundFile(sound, "w", rate, channels, subtype, format="WAV") as clip:
                clip.comment = CLIP_MARK
                clip.write(samples)
            write_bytes(path, sound.getvalue())
            break
        if _holds(path, samples):
            break
        path = wanted.with_stem(f"{wanted.stem}-{number}")
    return path


def _holds(path: Path, samples: np.ndarray) -> bool:
    try:
        with open(path, "rb") as file:
            present, _ = soundfile.read(file, len(samples) + 1, dtype=samples.dtype, always_2d=True)
    except (soundfile.LibsndfileError, OSError):
        return False
    return np.array_equal(present, samples, equal_nan=True)


def _write_index(path: Path, clips: pd.DataFrame) -> None:
    """The list of an earlier call's clips is kept, as they are."""
    with atomic_write(path) as partial:
        write_table(partial, list(clips.columns), clips.itertuples(index=False))
        with unless_in_use(path):
            if file_digest(path) not in (None, file_digest(partial)):
                path.rename(free_backup_path(path, "earlier"))
