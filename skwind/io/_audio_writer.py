"""Write new samples in the form of an existing sound file: its rate, depth and metadata."""

import io
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from skwind._audio.files import AudioFileError, AudioReader, open_audio
from skwind._audio.riff import MARK, Layout, pack_chunk, read_layout
from skwind._audio.triggered import stored_frames, with_markers
from skwind._validation.types import StrPath

SAME_NAME = (".wav", ".wave", ".bwf", ".rf64", ".flac")  # A copy of any other file is NAME.wav.
_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_WAV_BYTES = {"PCM_U8": 1, "PCM_16": 2, "PCM_24": 3, "PCM_32": 4, "FLOAT": 4, "DOUBLE": 8}
_WAV_BYTES |= {"ULAW": 1, "ALAW": 1}
# For each subtype that WAV lacks, the one that is written in its place.
_NEAREST = {"PCM_S8": "PCM_U8", "ALAC_20": "PCM_24", "ALAC_24": "PCM_24", "ALAC_32": "PCM_32"}
_NEAREST |= {"ALAC": "PCM_24", "WAVPACK": "PCM_24"}
_BLOCK = 2**16  # frames encoded at a time
_RIFF_LIMIT = 2**32 - 1
# Where a header states the size of the whole file. RF64 has that in its ds64 chunk.
_RIFF_SIZE, _RF64_SIZE = slice(4, 8), slice(20, 28)
_CHUNK_HEAD = 8  # bytes: a WAV chunk's name and size
_FLAC_SIGNATURE = b"fLaC"
_FLAC_HEAD = 4  # bytes: a FLAC block's kind and size
_PADDING, _APPLICATION, _COMMENTS = 1, 2, 4  # kinds of FLAC block
_LAST = 0x80  # set in the kind of the last block before the audio
_CUT_SHORT = "writing stopped early"


def write_like(
    source: StrPath, audio: AudioReader, target: Path, blocks: Iterable[np.ndarray], mark: str
) -> int:
    """Write ``blocks`` (frames, channels) to ``target``, and return how many samples were clipped.

    ``audio`` is the open ``source``, and the blocks hold as many frames. FLAC stays FLAC, and all
    else becomes WAV. A triggered file keeps its markers. ``mark`` is stored, for `read_mark`.
    """
    if audio.gaps:
        blocks = with_markers(blocks, audio.gaps)
    if audio.format == "FLAC" and Path(source).suffix.lower() in SAME_NAME:
        encoder = _Encoder(audio.subtype)
        _write_flac(source, audio, target, encoder.encode(blocks), mark.encode())
    else:
        subtype = _NEAREST.get(audio.subtype, audio.subtype)
        encoder = _Encoder(subtype if subtype in _WAV_BYTES else "PCM_16")
        _write_wav(source, audio, target, encoder.subtype, encoder.encode(blocks), mark.encode())
    return encoder.clipped


def read_mark(path: StrPath, prefix: str) -> str | None:
    """The mark that `write_like` left in a file, if there is one that starts with ``prefix``."""
    with open(path, "rb") as file:
        layout = read_layout(file)
        if layout is None:
            stored = b"".join(body for kind, body in _flac_blocks(file) if kind == _APPLICATION)
        else:
            stored = layout.mark
    start = stored.rfind(prefix.encode())
    if start < 0:
        return None
    mark, _, _ = stored[start:].partition(b"\0")
    return mark.decode(errors="replace")


class _Encoder:
    """Rounds to the nearest step of a subtype, and holds at full scale what would wrap around."""

    def __init__(self, subtype: str) -> None:
        self.subtype = subtype
        self.clipped = 0

    def encode(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        for block in blocks:
            for at in range(0, len(block), _BLOCK):
                part = block[at : at + _BLOCK]
                yield part if self.subtype in ("FLOAT", "DOUBLE") else self._integers(part)

    def _integers(self, samples: np.ndarray) -> np.ndarray:
        bits = _BITS.get(self.subtype, 16)
        full_scale = 2 ** (bits - 1)
        lowest, highest = -full_scale, full_scale - 1
        if self.subtype not in _BITS:
            # The A-law and mu-law encoders of libsndfile wrap at the most negative value.
            lowest += 1
        # An array of float64, unlike a plain number, makes the product float64 too.
        steps = np.rint(samples * np.array([full_scale], float))
        held = np.clip(steps, lowest, highest)
        self.clipped += int(np.count_nonzero(held != steps))
        return held.astype(np.int32) << (32 - bits)  # libsndfile takes the highest bits.


def _write_wav(
    source: StrPath,
    audio: AudioReader,
    target: Path,
    subtype: str,
    blocks: Iterable[np.ndarray],
    mark: bytes,
) -> None:
    frame_bytes = audio.channels * _WAV_BYTES[subtype]
    layout = _plain_layout(audio, subtype)
    with open(source, "rb") as file:
        original = read_layout(file)
    if original:
        layout.metadata = original.metadata
        layout.leading = original.leading
        layout.rf64 = original.rf64
        if subtype == audio.subtype and original.frame_bytes == frame_bytes:
            layout.fmt = original.fmt  # it may hold the speakers' positions
    layout.size = stored_frames(audio.frames, audio.gaps) * frame_bytes

    # Metadata stays on its side of the audio, because AudioMoth's tools accept nothing else. For
    # the same reason the mark goes last if there is a comment ahead.
    before, after = layout.metadata[: layout.leading], layout.metadata[layout.leading :]
    has_comment_ahead = original is not None and b"LIST" in dict(before)
    side = after if has_comment_ahead else before
    side.append((MARK, mark + b"\0"))
    leading = _pack_chunks(before)
    trailing = bytes(layout.size % 2) + _pack_chunks(after)  # Chunks start at even offsets.

    header = _wav_header(layout, leading, len(trailing))
    with open(target, "wb") as file:
        file.write(header)
        for block in blocks:
            raw = io.BytesIO()
            soundfile.write(raw, block, audio.stored_rate, subtype, "LITTLE", "RAW")
            file.write(raw.getbuffer())
        file.write(trailing)


def _pack_chunks(chunks: list[tuple[bytes, bytes]]) -> bytes:
    return b"".join(pack_chunk(name, body) for name, body in chunks)


def _wav_header(layout: Layout, leading: bytes, trailing_bytes: int) -> bytes:
    """All that comes before the samples, with the ``leading`` chunks. A large file becomes RF64."""
    metadata_bytes = len(leading) + trailing_bytes
    if len(layout.repaired_header()) + layout.size + metadata_bytes >= _RIFF_LIMIT:
        layout = replace(layout, rf64=True)
    header = bytearray(layout.repaired_header())

    size_field = _RF64_SIZE if layout.rf64 else _RIFF_SIZE
    plain_size = header[size_field]
    size = int.from_bytes(plain_size, "little") + metadata_bytes
    header[size_field] = size.to_bytes(len(plain_size), "little")
    # The header ends with the head of the data chunk, which the samples must follow.
    return bytes(header[:-_CHUNK_HEAD] + leading + header[-_CHUNK_HEAD:])


def _plain_layout(audio: AudioReader, subtype: str) -> Layout:
    """The chunks that libsndfile would write for this sound and its tags."""
    empty = io.BytesIO()
    settings = audio.stored_rate, audio.channels, subtype
    with soundfile.SoundFile(empty, "w", *settings, format="WAV") as sound:
        for name, text in audio.tags.items():
            if text:  # an MP3 file's unset tags read as empty, which libsndfile refuses to write
                setattr(sound, name, text)
    layout = read_layout(empty)
    assert layout is not None
    return layout


def _write_flac(
    source: StrPath, audio: AudioReader, target: Path, blocks: Iterable[np.ndarray], mark: bytes
) -> None:
    # libsndfile knows ten tags, and recorders write others. So it is given a blank comment that
    # is long enough, and the source's own blocks then take its place.
    metadata = _flac_metadata(source, mark)
    settings = audio.stored_rate, audio.channels, audio.subtype
    with open(target, "w+b", buffering=0) as file:
        try:
            with soundfile.SoundFile(
                file.fileno(), "w", *settings, format="FLAC", closefd=False
            ) as sound:
                sound.comment = " " * len(metadata)
                for block in blocks:
                    sound.write(block)
        except soundfile.LibsndfileError as error:
            raise OSError(_CUT_SHORT) from error
        _replace_flac_metadata(file, metadata)
    # The last frames are written on closing, where libsndfile reports no failure.
    with suppress(AudioFileError), open_audio(target) as written:
        if written.frames == audio.frames:
            return
    raise OSError(_CUT_SHORT)


def _flac_metadata(source: StrPath, mark: bytes) -> bytes:
    """The source's comments and application blocks, with this mark in place of any other."""
    packed = []
    with open(source, "rb") as file:
        for kind, body in _flac_blocks(file):
            if kind in (_APPLICATION, _COMMENTS) and not body.startswith(MARK):
                packed.append(_pack_flac(kind, body))
    packed.append(_pack_flac(_APPLICATION, MARK + mark + b"\0"))
    return b"".join(packed)


def _replace_flac_metadata(file: io.RawIOBase, metadata: bytes) -> None:
    """Write over every block but the first, which describes the stream, and pad what is left."""
    sizes = [_FLAC_HEAD + len(body) for _, body in _flac_blocks(file)]
    room = sum(sizes[1:])
    padding = bytes(room - len(metadata) - _FLAC_HEAD)
    file.seek(len(_FLAC_SIGNATURE) + sizes[0])
    file.write(metadata + _pack_flac(_PADDING | _LAST, padding))


def _flac_blocks(file: io.BufferedIOBase | io.RawIOBase) -> Iterator[tuple[int, bytes]]:
    """The kind and body of each metadata block of a FLAC file; none for any other file."""
    file.seek(0)
    if file.read(len(_FLAC_SIGNATURE)) != _FLAC_SIGNATURE:
        return
    while True:
        head = file.read(_FLAC_HEAD) or b""
        if len(head) < _FLAC_HEAD:
            return
        body = file.read(int.from_bytes(head[1:], "big")) or b""
        yield head[0] & ~_LAST, body
        if head[0] & _LAST:
            return


def _pack_flac(kind: int, body: bytes) -> bytes:
    return bytes([kind]) + len(body).to_bytes(3, "big") + body
