"""Run any model that finds events, and keep its intermediate results."""

from collections.abc import Iterable
from dataclasses import replace

from skwind._bands.energies import BandEnergies
from skwind._detection.paging import can_page, trace_in_pages
from skwind._detection.protocol import EventFinder, Trace, pipeline_steps
from skwind._validation.types import Recordings


def trace(model: EventFinder, X: Recordings, *, detail: bool = True) -> list[Trace]:
    """Find the events in each recording, and keep the intermediate results, reading the sound once.

    Parameters
    ----------
    model : fitted model that finds events
        A Pipeline, a fitted search, or any `EventFinder`.
    X : list of recordings
    detail : bool, default=True
        False lets a model with very short windows work through a recording in pages, so that
        memory stays small. Its ``bands`` are then averaged over longer windows, and ``adjusted``
        is None. The events are the same.

    Returns
    -------
    list of Trace

    Examples
    --------
    >>> from skwind import make_detector
    >>> from skwind.base import trace
    >>> from skwind.datasets import make_survey
    >>> X, y = make_survey(1, duration=12, snr=(20, 25), random_state=0)
    >>> (seen,) = trace(make_detector((1500, 2250)).fit(X), X)
    >>> len(seen.events), seen.bands.floor.shape
    (2, (120, 32))
    """
    *transformers, last = steps = pipeline_steps(model)
    if not detail and can_page(steps):
        return trace_in_pages(steps, X)

    items, unadjusted, adjusted = X, [], []
    for step in transformers:
        items = step.transform(items)
        energies = _energies_among(items)
        # Of each kind the latest are kept, because they have the floor and the target.
        if energies and energies[0].adjusted:
            adjusted = energies
        elif energies:
            unadjusted = energies

    if hasattr(last, "trace"):
        traces = last.trace(items, detail=detail)
    else:
        traces = [Trace(events) for events in last.predict(items)]
    for place, bands in enumerate(unadjusted):
        # A last step that holds a detector may have added a floor to these energies.
        seen = traces[place].bands
        if seen is None or seen.floor is None or bands.floor is not None:
            traces[place] = replace(traces[place], bands=bands)
    for place, bands in enumerate(adjusted):
        traces[place] = replace(traces[place], adjusted=bands)
    return traces


def _energies_among(items: Iterable[object]) -> list[BandEnergies]:
    """A step's output, if it is band energies. A denoiser's is sound, and gives none."""
    return [item for item in items if isinstance(item, BandEnergies)]
