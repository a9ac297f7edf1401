"""Choose where a function runs over many files: here, in worker processes or on a Dask cluster."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING

import joblib

from skwind.batch._run.workers.dask import on_dask
from skwind.batch._run.workers.failure import Failure, Item, Result, attempt
from skwind.batch._run.workers.processes import can_fork, in_processes

if TYPE_CHECKING:
    from distributed import Client

# A worker that is not forked takes up to half this many seconds to import the libraries, so two of
# them save time only on work that would take longer than this here.
_MIN_SECONDS_FOR_WORKERS = 8.0


def run_each(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    n_jobs: int | None = None,
    scheduler: "str | Client | None" = None,
    warm_up: Callable[[], object] | None = None,
) -> Iterator[tuple[Item, Result | Failure]]:
    """Yield each item with ``function(item)``, as results come in.

    An exception gives a Failure, and the run goes on. So does an item whose worker dies twice.
    ``n_jobs`` counts as in joblib; a negative one starts workers only if they save time.
    ``scheduler`` is the address of a Dask scheduler, or a Client. ``warm_up`` is called here
    before any worker starts, to compile once what each of them would compile for itself.
    """
    if n_jobs == 0:
        raise ValueError("n_jobs=0 has no meaning; give a number of workers, or -1 for all cores")
    safely = partial(attempt, function)
    if scheduler is not None:
        return on_dask(safely, items, scheduler)

    workers = min(joblib.effective_n_jobs(n_jobs), len(items))
    if workers <= 1:
        return ((item, safely(item)) for item in items)
    if warm_up is not None:
        warm_up()
    is_automatic = n_jobs is not None and n_jobs < 0
    if is_automatic and not can_fork():
        return _here_then_in_processes(safely, items, workers)
    return in_processes(safely, items, workers)


def _here_then_in_processes(
    function: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> Iterator[tuple[Item, Result | Failure]]:
    """Work in this process, until its speed shows that the rest would take long."""
    spent = 0.0
    for done, item in enumerate(items, 1):
        began = time.perf_counter()
        outcome = function(item)
        spent += time.perf_counter() - began
        yield item, outcome

        left = len(items) - done
        if left > 1 and left * spent / done > _MIN_SECONDS_FOR_WORKERS:
            yield from in_processes(function, items[done:], min(workers, left))
            return
