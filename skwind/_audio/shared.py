"""Decode a file once for several models, each of which streams it at its own pace."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from queue import Full, Queue
from typing import TypeVar

import numpy as np

Result = TypeVar("Result")
#: Gives a file's blocks (frames, channels), of at most so many frames.
BlockSource = Callable[[int], Iterator[np.ndarray]]

_BLOCK = 2**20  # samples, over all channels
_BLOCKS_AHEAD = 2  # of the slowest model
_PATIENCE = 0.02  # seconds between looks at whether a model has stopped listening


class SharedPath(str):
    """A file's path, which brings the file's blocks along for its first reading."""

    def __init__(self, path: str) -> None:
        self._queue: Queue[np.ndarray | BaseException | None] = Queue(_BLOCKS_AHEAD)
        self._taken = False
        self._listening = True
        self._source: BlockSource | None = None

    def take_blocks(self, size: int) -> Iterator[np.ndarray] | None:
        """The blocks (frames, channels), or None if they have been taken before."""
        was_taken, self._taken = self._taken, True
        if was_taken:
            return None
        return self._source(size) if self._source else self._blocks()

    def _blocks(self) -> Iterator[np.ndarray]:
        while (block := self._queue.get()) is not None:
            if isinstance(block, BaseException):
                raise block
            yield block

    def _offer(self, block: np.ndarray | BaseException | None) -> None:
        while self._listening:
            with suppress(Full):
                self._queue.put(block, timeout=_PATIENCE)
                return


def read_once(
    path: str, source: BlockSource, channels: int, listeners: Sequence[Callable[[str], Result]]
) -> list[Result]:
    """Call each listener with the path. They all get its sound from one call of ``source``."""
    if len(listeners) == 1:
        alone = SharedPath(path)
        alone._source = source
        return [listeners[0](alone)]

    def listen(listener: Callable[[str], Result], shared: SharedPath) -> Result:
        try:
            return listener(shared)
        finally:
            shared._listening = False

    paths = [SharedPath(path) for _ in listeners]
    with ThreadPoolExecutor(len(listeners)) as pool:
        results = [pool.submit(listen, *pair) for pair in zip(listeners, paths, strict=True)]
        ending = None
        try:
            for block in source(max(1, _BLOCK // channels)):
                block.flags.writeable = False
                for shared in paths:
                    shared._offer(block)
        except BaseException as error:  # Ctrl-C too must reach the threads, or they would wait.
            ending = error
            raise
        finally:
            for shared in paths:
                shared._offer(ending)
        return [result.result() for result in results]
