"""Which recorder made a recording, where no table of recorders says."""

import re
from collections.abc import Iterable
from functools import lru_cache

UNNAMED_RECORDER = "recorder"

# Folders that a recorder makes for itself, for each day or for all its sound.
_OWN_FOLDER = re.compile(r"data\d?|(19|20)\d\d[-_.]?\d\d[-_.]?\d\d([-_T ]?\d{4,6})?", re.IGNORECASE)
# A date that follows a letter or a digit, and separators. It starts with one of those, and only
# then looks behind, because that makes the search several times faster.
_DATE_AFTER_PREFIX = re.compile(r"[-_ ](?<=[^\W_].)[-_ ]*(?:19|20)\d\d[-_.]?\d\d[-_.]?\d\d")


def recorder_of(file: str, stated: str = "") -> str:
    """The recorder that a file's metadata has ``stated``, or else the one that its path implies.

    That is its folders, less those named after dates, and whatever precedes a date in its name.

    >>> recorder_of("ridge/20240301/20240301_213000.WAV"), recorder_of("S4A01_20240301_213000.wav")
    ('ridge', 'S4A01')
    """
    if stated:
        return stated
    folder, _, name = file.rpartition("/")
    date = _DATE_AFTER_PREFIX.search(name)
    return _recorder_name(folder, name[: date.start()] if date else "")


@lru_cache(maxsize=1024)
def _recorder_name(folder: str, prefix: str) -> str:
    parts = [name for name in folder.split("/") if name and not _OWN_FOLDER.fullmatch(name)]
    if prefix and prefix not in parts:
        parts.append(prefix)
    return "/".join(parts) or UNNAMED_RECORDER


def recorders_by(pattern: str, files: Iterable[str]) -> list[str]:
    """What a regular expression matches in each name, or what its first group does."""
    try:
        expression = re.compile(pattern)
    except re.error as error:
        raise ValueError(
            f"recorder_pattern={pattern!r} is no regular expression: {error}."
        ) from None
    group = min(1, expression.groups)
    recorders = []
    for file in files:
        found = expression.search(file)
        if not found or not found[group]:
            raise ValueError(
                f"recorder_pattern={pattern!r} finds no recorder in {file}. It must fit every "
                f"name in files.csv; '^[^/]+' takes the first folder."
            )
        recorders.append(found[group])
    return recorders
