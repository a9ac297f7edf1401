"""Recognise the sound files that skwind wrote: denoised copies and clips."""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from skwind._audio.files import AudioReader, open_audio
from skwind.io._audio_writer import read_mark

DENOISED_MARK = "denoised by skwind "
CLIP_MARK = "clip cut by skwind"
CLIP_INDEX = "clips.csv"

_CLIP_NAME = re.compile(r".*_\d+\.\d{3}s(-\d+)?\.wav")


def is_own_output(path: str, audio: AudioReader) -> bool:
    """Whether the open file at ``path`` is a denoised copy or a clip."""
    if audio.tags.get("comment") == CLIP_MARK or read_mark(path, DENOISED_MARK) is not None:
        return True
    # Release 0.2 did not mark its clips, which are known by their names and their index.
    return bool(_CLIP_NAME.fullmatch(path)) and (Path(path).parent.parent / CLIP_INDEX).is_file()


def was_written_by_skwind(path: str) -> bool | None:
    """As `is_own_output`, for a file that is not open; None if it cannot be read."""
    with suppress(ValueError, OSError), open_audio(path) as audio:
        return is_own_output(path, audio)
    return None


def has_originals(paths: Iterable[str]) -> bool:
    """Whether any is a recording that skwind did not write. Its own output is then skipped."""
    return any(was_written_by_skwind(path) is False for path in paths)
