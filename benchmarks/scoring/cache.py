"""Results on disk, so that a run resumes and several processes share their work."""

import hashlib
import os
import pickle
import sys
import tempfile
from pathlib import Path

import joblib
import soundfile

import skwind


class Cache:
    """A folder of pickles and mixed recordings. Use only a folder that you filled yourself.

    Each entry is renamed into place once it is whole, so an interrupted run leaves no part of one.
    """

    def __init__(self, folder):
        self.folder = Path(folder).resolve()
        self.folder.mkdir(parents=True, exist_ok=True)

    def warn_if_code_changed(self):
        """Entries are not keyed on the code, since most edits to it change no result."""
        sources = sorted(Path(skwind.__file__).parent.rglob("*.py"))
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()
        if self.get("code", (), lambda: digest) != digest:
            print(
                f"Warning: skwind has changed since {self.folder} was first used. "
                "Empty that folder unless the change leaves every result as it was.",
                file=sys.stderr,
            )

    def get(self, kind, key, compute):
        """What is stored under this ``key``, which is computed if there is nothing yet."""
        path = self._place(kind, key).with_suffix(".pickle")
        if not path.exists():
            with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
                draft = Path(scratch, path.name)
                draft.write_bytes(pickle.dumps(compute()))
                draft.replace(path)
        return pickle.loads(path.read_bytes())

    def mixed(self, mix, paths, noises):
        """The paths of the recordings that ``mix(paths, noises)`` yields."""
        folder = self._place(mix.__name__, (file_stamps(paths), file_stamps(noises)))
        copies = [folder / f"{number}.wav" for number in range(len(paths))]
        if not all(copy.exists() for copy in copies):
            folder.mkdir(exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self.folder) as scratch:
                for copy, (samples, rate) in zip(copies, mix(paths, noises), strict=True):
                    draft = Path(scratch, copy.name)
                    soundfile.write(draft, samples, rate, "FLOAT")
                    if not copy.exists():  # Another process may be reading it.
                        draft.replace(copy)
        return [str(copy) for copy in copies]

    def _place(self, kind, key):
        return self.folder / f"{kind}-{joblib.hash(key)}"


def file_stamps(paths):
    """A key for these files, which changes if one is edited."""
    return [(str(path), os.path.getsize(path), os.path.getmtime(path)) for path in paths]
