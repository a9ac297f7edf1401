"""Progress: a bar on a terminal or in a notebook, plain lines in a log."""

import os
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Self, TypeVar

from tqdm import tqdm

from skwind._audio.files import open_audio
from skwind.batch._find.audio_files import SurveyFile

Item = TypeVar("Item")

_HEADERS_READ = 200
_SECONDS_BETWEEN_LINES = 30


class _Bar(tqdm):
    # No thread of its own, which would keep workers from being forked.
    monitor_interval = 0


class Progress:
    """Reports on standard error how much of ``recordings`` is done, unless ``show`` is False.

    The hours are exact up to 200 files. Beyond that they are estimated from the files' sizes and a
    sample of their headers, so that a large survey starts at once.
    """

    def __init__(self, recordings: Sequence[SurveyFile], *, show: bool = True) -> None:
        self._show, self._files, self._files_done, self._done = show, len(recordings), 0, 0.0
        self._hours = _expected_hours(recordings) if show else {}
        self._total = sum(self._hours.values())
        self._began = self._said = time.monotonic()
        self._bar = None
        self._digits = 1 if self._total >= 10 else 3
        if show and recordings and _can_draw_a_bar():
            hours = f"{{n:.{self._digits}f}}/{{total:.{self._digits}f}} h of audio"
            layout = "{l_bar}{bar}| " + hours + " [{elapsed}<{remaining}{postfix}]"
            self._bar = _Bar(
                total=self._total or 1e-9, bar_format=layout, smoothing=0.02, miniters=0
            )
        elif recordings:
            self._line()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def advance(self, recording: SurveyFile) -> None:
        """Count a recording as finished, whether or not it succeeded."""
        self._files_done += 1
        self._done = min(self._total, self._done + self._hours.get(recording.path, 0.0))
        if self._bar is not None:
            self._bar.set_postfix_str(f"{self._files_done}/{self._files} files", refresh=False)
            self._bar.update(max(0.0, self._done * (1 - 1e-9) - self._bar.n))
        elif (
            self._files_done == self._files
            or time.monotonic() > self._said + _SECONDS_BETWEEN_LINES
        ):
            self._line()

    def say(self, message: str) -> None:
        """Print a line without disturbing the bar."""
        if self._show:
            tqdm.write(message, file=sys.stderr)
            sys.stderr.flush()

    def _line(self) -> None:
        self._said = time.monotonic()
        hours = f"{self._done:.{self._digits}f}/{self._total:.{self._digits}f} h of audio"
        line = f"{hours}, {self._files_done}/{self._files} files"
        if self._done and self._files_done < self._files:
            left = (self._said - self._began) * (self._total / self._done - 1)
            line += f", about {tqdm.format_interval(left)} to go"
        self.say(line)


def count_fits(results: Iterable[Item], total: int, task: str, *, show: bool) -> Iterator[Item]:
    """Pass on the fitted models of a ``task``, and report how many are done."""
    if show and _can_draw_a_bar():
        yield from tqdm(results, task, total, unit="fit")
        return
    if show:
        print(f"{task}: 0/{total} fits", file=sys.stderr, flush=True)
    for done, result in enumerate(results, 1):
        if show:
            print(f"{task}: {done}/{total} fits", file=sys.stderr, flush=True)
        yield result


def _can_draw_a_bar() -> bool:
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def _expected_hours(recordings: Sequence[SurveyFile]) -> dict[str, float]:
    sizes, known = {}, {}
    step = -(-len(recordings) // _HEADERS_READ)
    for index, recording in enumerate(recordings):
        with suppress(OSError, ValueError):
            size = os.path.getsize(recording.path)
            if index % step == 0:
                with open_audio(recording.path) as audio:
                    known[recording.path] = audio.rough_duration / 3600
            sizes[recording.path] = size
    per_byte = sum(known.values()) / max(1, sum(sizes[path] for path in known))
    return {path: known.get(path, size * per_byte) for path, size in sizes.items()}
