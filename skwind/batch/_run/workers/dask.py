"""Run a function over many items on a Dask cluster."""

import math
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from skwind.batch._run.workers.failure import DIED, Failure, Item, Result

if TYPE_CHECKING:
    from distributed import Client, Future

# Only a few items are submitted at a time, so that a survey of any size loads the scheduler
# no more than a small one: this many for each thread, and some for workers that have just joined.
_ITEMS_PER_THREAD = 4
_SPARE_ITEMS = 16
_SECONDS_BETWEEN_COUNTS = 10  # of the cluster's threads


def on_dask(
    function: Callable[[Item], Result], items: Sequence[Item], scheduler: "str | Client"
) -> Iterator[tuple[Item, Result | Failure]]:
    """Yield each item with ``function(item)``, as results come in."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "a scheduler needs Dask; install skwind with its dask extra, or run "
            "pip install 'dask[distributed]'"
        ) from None
    if isinstance(scheduler, distributed.Client):
        yield from _with_client(function, items, scheduler)
        return

    try:
        client = distributed.Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ConnectionError(
            f"no Dask scheduler answers at {scheduler} ({error}); start one with 'dask scheduler', "
            "and give the address that it prints"
        ) from None
    try:
        yield from _with_client(function, items, client)
    finally:
        client.close()


def _with_client(
    function: Callable[[Item], Result], items: Sequence[Item], client: "Client"
) -> Iterator[tuple[Item, Result | Failure]]:
    from distributed import as_completed

    waiting = deque(items)
    running: dict[Future, Item] = {}
    finished = as_completed(loop=client.loop)
    most_running = 0
    counted_at = -math.inf
    while waiting or running:
        if time.monotonic() > counted_at + _SECONDS_BETWEEN_COUNTS:
            most_running = _SPARE_ITEMS + _ITEMS_PER_THREAD * _count_threads(client)
            counted_at = time.monotonic()
        while waiting and len(running) < most_running:
            item = waiting.popleft()
            future = client.submit(function, item, pure=False)
            running[future] = item
            finished.add(future)
        future = next(finished)
        yield running.pop(future), _outcome(future)


def _count_threads(client: "Client") -> int:
    threads = sum(client.nthreads().values())
    if threads == 0:
        warnings.warn("the Dask cluster has no workers; waiting for some", stacklevel=2)
    return threads


def _outcome(future: "Future[Result]") -> Result | Failure:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        return DIED
    except Exception as error:
        raise ConnectionError(
            f"the Dask cluster failed ({type(error).__name__}: {error}); check that it is "
            "up and that its workers have this version of skwind, then run again"
        ) from error
