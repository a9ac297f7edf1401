"""Find the fingerprint of a survey's file, and the file that holds a fingerprint."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np
import pandas as pd

from skwind._audio.files import open_audio
from skwind._audio.fingerprint import fingerprint, fingerprint_of, read_if_short
from skwind.batch._find.file_state import is_unmodified, state_if_readable
from skwind.batch._store import legacy
from skwind.batch._store.database import Store
from skwind.batch._store.recordings import BY_NAME, is_provisional, known_file
from skwind.batch._store.verdicts import ALL_CHANNELS

_MOST_SCANNED = 2000  # files that are opened in search of a renamed one, before the first run


def channel_of(files: pd.DataFrame, file: str) -> int:
    """The channel that a verdict on this file is about."""
    if not np.isnan(channel := files.at[file, "channel"]):
        return int(channel)
    was_analysed = not np.isnan(files.at[file, "time_expansion"])
    return ALL_CHANNELS if was_analysed else 0


class FingerprintIndex:
    """A run has fingerprinted its files. Any other is fingerprinted here, when it is needed."""

    locate: Callable[[str], Path]

    def __init__(self, store: Store, files: pd.DataFrame, may_scan: bool) -> None:
        self._store = store
        self._files = files
        self._may_scan = may_scan
        self._keys: dict[str, tuple[str, str]] = {}
        self._names: dict[tuple[str, int], str] = {}
        self._verified: dict[tuple[str, str | None], bool] = {}

    def of(self, file: str) -> tuple[str, int]:
        """The fingerprint and the channel under which a verdict on this file is kept."""
        key = self._files.at[file, "fingerprint"] or self._from_audio(file)[0] or BY_NAME + file
        return key, channel_of(self._files, file)

    def true_fingerprint(self, file: str) -> str:
        """From the audio, if the store's is provisional; empty if that cannot be read."""
        stored = self._files.at[file, "fingerprint"]
        return stored if stored and not is_provisional(stored) else self._from_audio(file)[0]

    def is_at(self, file: str, path: Path) -> bool:
        """False if the path holds other sound than was analysed, as on the next card."""
        expected, state = self._files.at[file, "fingerprint"], state_if_readable(path)
        if not expected or is_provisional(expected):
            return True
        if (file, state) not in self._verified:
            known = self._store.read(known_file, file)
            try:
                is_unchanged = known is not None and is_unmodified(state, known.state)
                self._verified[file, state] = is_unchanged or fingerprint_of(path) == expected
            except (ValueError, OSError):
                return True  # Whoever needs its sound will say why it cannot be read.
        return self._verified[file, state]

    def present_names(self, rows: pd.DataFrame) -> pd.Series:
        """The survey's file for each row's ``fingerprint`` and ``channel``; empty if it has none.

        The row's ``file``, which held that sound earlier, is tried first.
        """
        sounds = list(zip(rows["fingerprint"], rows["channel"], strict=True))
        new = {
            sound: file
            for sound, file in zip(sounds, rows["file"], strict=True)
            if sound not in self._names
        }
        if new:
            files = self._files[self._files["fingerprint"].isin({key for key, _ in new})]
            originals = files[files["copy_of"] == ""]
            by_fingerprint = dict(zip(originals["fingerprint"], originals.index, strict=True))
            for (key, channel), file in new.items():
                name = by_fingerprint.get(key) or self._search(key, file)
                is_analysed = name and channel_of(self._files, name) == channel
                self._names[key, channel] = name if is_analysed else ""
        return pd.Series([self._names[sound] for sound in sounds], rows.index, object)

    def _search(self, key: str, earlier_name: str) -> str:
        """Fingerprint the files for which the store has only a provisional fingerprint, or none."""
        for file in self._candidates(earlier_name):
            stored = self._files.at[file, "fingerprint"]
            if stored and not is_provisional(stored) and not is_provisional(key):
                continue
            if key in self._from_audio(file):
                return self._files.at[file, "copy_of"] or file
            has_only_a_name = key == BY_NAME + file or not self._from_audio(file)[0]
            if not stored and file == earlier_name and has_only_a_name:
                return file
        return ""

    def _candidates(self, earlier_name: str) -> Iterator[str]:
        yield from sorted(self._by_stem[_stem(earlier_name)], key=lambda file: file != earlier_name)
        if self._may_scan:
            yield from self._files.index[:_MOST_SCANNED]

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        files = defaultdict(list)
        for file in self._files.index:
            files[_stem(file)].append(file)
        return files

    def _from_audio(self, file: str) -> tuple[str, str]:
        """A file's fingerprint, and what an old review noted of it; empty if it cannot be read."""
        if file not in self._keys:
            with suppress(ValueError, OSError), open_audio(path := self.locate(file)) as audio:
                own = fingerprint(path, audio, read_if_short(audio))
                self._keys[file] = own, legacy.old_digest(path, audio)
        return self._keys.get(file, ("", ""))


def _stem(file: str) -> str:
    return PurePosixPath(file).stem.casefold()
