"""Decode a file once for several models, each of which reads it in its own thread."""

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
_POLL_INTERVAL = 0.02  # seconds between checks of whether a model has stopped reading


class SharedPath(str):
    """A file's path, which also supplies the file's decoded blocks, the first time it is read."""

    def __init__(self, path: str) -> None:
        self._queue: Queue[np.ndarray | BaseException | None] = Queue(_BLOCKS_AHEAD)
        self._taken = False
        self._is_reading = True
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
        while self._is_reading:
            with suppress(Full):
                self._queue.put(block, timeout=_POLL_INTERVAL)
                return


def read_once(
    path: str, source: BlockSource, channels: int, consumers: Sequence[Callable[[str], Result]]
) -> list[Result]:
    """Call each consumer with the path. They all get its sound from one call of ``source``."""
    if len(consumers) == 1:
        alone = SharedPath(path)
        alone._source = source
        return [consumers[0](alone)]

    def consume(consumer: Callable[[str], Result], shared: SharedPath) -> Result:
        try:
            return consumer(shared)
        finally:
            shared._is_reading = False

    paths = [SharedPath(path) for _ in consumers]
    with ThreadPoolExecutor(len(consumers)) as pool:
        results = [pool.submit(consume, *pair) for pair in zip(consumers, paths, strict=True)]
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
