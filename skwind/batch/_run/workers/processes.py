"""Run a function over many items in worker processes, so that a crash costs only one item.

The standard pools give up all their work when one worker dies. Here each worker has a pipe of its
own and one item at a time, so it is known which item it died on.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Generic

from joblib.externals.loky.backend import get_context

from skwind._runtime.threads import ONE_THREAD
from skwind.batch._run.workers.failure import DIED, Failure, Item, Result

_TRIES = 2  # A worker may have died for a reason that has nothing to do with its item.
_POLL_SECONDS = 0.5  # between checks that the parent is still running
_BROKEN_PIPE = (EOFError, OSError)


def can_fork() -> bool:
    """Whether workers can be forked from this process, which takes no time.

    Otherwise each must import the libraries again. A fork has only the thread that made it, and
    would deadlock on a lock that another thread held. So there must be no other thread, not
    even one that a compiled library has started.
    """
    if sys.platform != "linux":
        return False
    try:
        return len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], count: int
) -> Iterator[tuple[Item, Result | Failure]]:
    """Yield each item with ``function(item)``, as results come in from ``count`` workers."""
    waiting = deque((item, 1) for item in items)  # each with the number of its next try
    workers: list[_Worker[Item, Result]] = []
    busy: dict[_Worker[Item, Result], tuple[Item, int]] = {}

    def assign_items() -> None:
        for worker in workers:
            if waiting and worker not in busy:
                busy[worker] = waiting.popleft()
                worker.send(busy[worker][0])

    try:
        for _ in range(count):
            workers.append(_Worker(function))
        assign_items()
        while busy:
            worker = _first_to_answer(list(busy))
            item, tries = busy.pop(worker)
            outcome = worker.receive()
            if outcome is DIED:
                worker.stop()
                worker.wait()
                workers[workers.index(worker)] = _Worker(function)
            tries_again = outcome is DIED and tries < _TRIES
            if tries_again:
                waiting.appendleft((item, tries + 1))

            # The worker goes on while the caller deals with its result.
            assign_items()
            if not tries_again:
                yield item, outcome
    finally:
        for worker in workers:
            worker.stop()
        for worker in workers:
            worker.wait()


class _Worker(Generic[Item, Result]):
    """A process that applies one function to the items that come down its pipe."""

    def __init__(self, function: Callable[[Item], Result]) -> None:
        self.pipe, far_end = multiprocessing.Pipe()
        new_process: Callable[..., BaseProcess]
        if can_fork():
            new_process = multiprocessing.get_context("fork").Process
        else:
            # Unlike the standard "spawn", loky can send a function that a notebook defined, and
            # does not run the user's script a second time.
            new_process = partial(get_context("loky").Process, env=ONE_THREAD)
        # As a daemon, it cannot keep the program from ending after an error.
        self._process = new_process(
            target=_serve, args=(function, far_end, os.getpid()), daemon=True
        )
        self._process.start()
        # Once only the worker holds that end, its death shows as the end of the pipe.
        far_end.close()

    def send(self, item: Item) -> None:
        with suppress(*_BROKEN_PIPE):  # `receive` will report it.
            self.pipe.send(item)

    def receive(self) -> Result | Failure:
        try:
            return self.pipe.recv()
        except _BROKEN_PIPE:
            return DIED

    def stop(self) -> None:
        # An idle worker has nothing left to write, and to unload its libraries would take long.
        self._process.terminate()

    def wait(self) -> None:
        self._process.join()
        self.pipe.close()


def _first_to_answer(workers: list[_Worker[Item, Result]]) -> _Worker[Item, Result]:
    ready = wait([worker.pipe for worker in workers])
    return next(worker for worker in workers if worker.pipe in ready)


def _serve(function: Callable[[Item], Result], pipe: Connection, parent: int) -> None:
    """A worker's main loop."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # A fork would have the parent's own handler.
    # The garbage collector would write to every object shared with the parent, and so copy it.
    gc.freeze()
    if os.name == "posix":
        threading.Thread(target=_end_with, args=(parent,), daemon=True).start()

    with suppress(*_BROKEN_PIPE):
        while True:
            item = pipe.recv()
            pipe.send(function(item))


def _end_with(parent: int) -> None:
    """Stop at once if the parent is killed, even in the middle of a long recording."""
    while os.getppid() == parent:
        time.sleep(_POLL_SECONDS)
    os._exit(1)
