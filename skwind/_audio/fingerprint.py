"""A short text that identifies a recording by its sound, whatever its name and its metadata.

It has two parts: a digest of the first samples, which a truncated copy shares, and a digest of the
sample rate, the length and the samples. A long file is sampled at evenly spaced places.
"""

import os
from collections.abc import Iterable

import numpy as np
import xxhash

from skwind._audio.files import AudioReader, open_audio
from skwind._audio.mp3 import ID3V1_BYTES, ID3V2_HEAD, id3v2_bytes

_MAX_WHOLE = 2**23  # samples over all channels: 8.7 minutes of one channel at 16 kHz
_PROBES = 64
_PROBE_FRAMES = 2**12
_PROBE_BYTES = 2**14
_BLOCK = 2**18  # frames
_WHOLE, _SAMPLED, _SILENT = "-", "~", "_"  # One of these stands between the two parts.
_PREFIX_DIGITS = 8


def read_if_short(audio: AudioReader) -> np.ndarray | None:
    """All the samples of a file that `fingerprint` reads whole, so that one decoding serves."""
    if not audio.can_seek or audio.frames * audio.channels > _MAX_WHOLE:
        return None
    return next(audio.blocks(audio.frames, audio.native_dtype))


def fingerprint(path: str | os.PathLike[str], audio: AudioReader, whole: np.ndarray | None) -> str:
    """The fingerprint of the open file at ``path``. ``whole`` is from `read_if_short`."""
    if not audio.can_seek:
        return _of_encoded_bytes(path, _shape(audio, audio.frames))
    return _of_samples(audio, audio.frames, whole)


def begins_with(path: str | os.PathLike[str], part: str, seconds: float) -> bool:
    """Whether a file would have the fingerprint ``part`` if it were cut off after so long."""
    with open_audio(path) as audio:
        frames = round(seconds * audio.sample_rate)
        if not audio.can_seek or not 0 < frames < audio.frames:
            return False
        is_short = frames * audio.channels <= _MAX_WHOLE
        samples = next(audio.blocks(frames, audio.native_dtype)) if is_short else None
        return _of_samples(audio, frames, samples) == part


def _shape(audio: AudioReader, frames: int) -> bytes:
    return f"{audio.sample_rate} {audio.channels} {frames}".encode()


def _of_samples(audio: AudioReader, frames: int, whole: np.ndarray | None) -> str:
    pieces: Iterable[np.ndarray]
    if whole is not None:
        opening, pieces, kind = whole[:_PROBE_FRAMES], [whole], _WHOLE
    else:
        starts = np.linspace(0, frames - _PROBE_FRAMES, _PROBES).astype(int)
        probes = audio.excerpts(starts.tolist(), _PROBE_FRAMES)
        opening, pieces, kind = probes[0], probes, _SAMPLED
        # The probes may have missed all that a triggered or a faulty recorder kept.
        if sum(map(_is_constant, probes)) > _PROBES / 2:
            pieces, kind = audio.blocks(_BLOCK, audio.native_dtype), _WHOLE

    digest = xxhash.xxh3_64(_shape(audio, frames))
    all_constant = True
    for piece in pieces:
        digest.update(_canonical(piece).data)
        all_constant = all_constant and _is_constant(piece)
    if all_constant:
        kind = _SILENT
    # Two files that both start in silence need not be copies.
    first = digest.digest() if _is_constant(opening) else _canonical(opening).tobytes()
    return xxhash.xxh32_hexdigest(first) + kind + digest.hexdigest()


def fingerprint_of(path: str | os.PathLike[str]) -> str:
    """The fingerprint of a file that is not open."""
    with open_audio(path) as audio:
        return fingerprint(path, audio, read_if_short(audio))


def is_sampled(fingerprint: str) -> bool:
    """Whether a short edit could leave this fingerprint as it is."""
    return _kind(fingerprint) == _SAMPLED


def is_silent(fingerprint: str) -> bool:
    """Whether it is of digital silence, which two files may share without being copies."""
    return _kind(fingerprint) == _SILENT


def start_alike(one: str, other: str) -> bool:
    """Whether the recordings with these fingerprints begin with the same samples."""
    return opening_of(one) == opening_of(other) != ""


def opening_of(fingerprint: str) -> str:
    """The part that a truncated copy shares; empty for a text that only stands in for one."""
    return fingerprint[:_PREFIX_DIGITS] if _kind(fingerprint) else ""


def _kind(fingerprint: str) -> str:
    """Empty for a text that only stands in for a fingerprint."""
    return fingerprint[_PREFIX_DIGITS:][:1] if ":" not in fingerprint else ""


def _is_constant(samples: np.ndarray) -> bool:
    # The first test settles nearly every case without a pass over all the samples.
    return bool((samples[:_PROBE_FRAMES] == samples[0]).all() and (samples == samples[0]).all())


def _canonical(samples: np.ndarray) -> np.ndarray:
    """16-bit samples as integers, also if they have been saved at a greater depth."""
    if samples.dtype == np.int16:
        return samples
    with np.errstate(invalid="ignore", over="ignore"):
        for part in (samples[:_PROBE_FRAMES], samples):
            steps = part * np.float32(2**15)
            integers = steps.astype(np.int16)
            if not np.array_equal(integers, steps):
                return samples
    return integers


def _of_encoded_bytes(path: str | os.PathLike[str], shape: bytes) -> str:
    """For MP3 and the formats of FFmpeg, whose decoders cannot seek and differ between versions."""
    with open(path, "rb") as file:
        head = file.read(ID3V2_HEAD)
        start, stop = 0, file.seek(0, os.SEEK_END)
        if head.startswith(b"ID3"):
            start = id3v2_bytes(head)
        file.seek(max(0, stop - ID3V1_BYTES))
        if file.read(3) == b"TAG":
            stop -= ID3V1_BYTES

        is_short = stop - start <= _MAX_WHOLE
        step = _PROBE_BYTES if is_short else (stop - start) // _PROBES
        digest = xxhash.xxh3_64(shape)
        for position in range(start, stop, step):
            file.seek(position)
            digest.update(file.read(min(_PROBE_BYTES, stop - position)))
    # An encoder's first bytes may be the same in every file, so they cannot identify its start.
    kind = _WHOLE if is_short else _SAMPLED
    return xxhash.xxh32_hexdigest(digest.digest()) + kind + digest.hexdigest()
