"""Decide which events, at different recorders, are the same call.

It takes each event's recorder, start and end, in seconds on one clock. It returns the number of
each event's call. One call reaches two recorders at different times, because sound takes time to
travel and because their clocks differ, so both are allowed for.
"""

from dataclasses import dataclass, field

import numpy as np

# Multiples of a pair's window: the window itself, and two in which to measure chance.
_WIDTHS = np.array([1, 3, 30])


@dataclass
class _Call:
    """A call lasts as long as its longest event: a distant recorder may catch only a part."""

    number: int
    length: float = 0.0
    starts: dict[int, float] = field(default_factory=dict)
    """When it began at each recorder that has it so far."""

    @property
    def began(self) -> float:
        return min(self.starts.values())

    def clock_error(self, start: float, travel: list[float]) -> float:
        """How wrong the clocks would have to be for an event this late to overlap the call."""
        return max(0.0, start - self._latest_end(travel))

    def near_miss(self, start: float, travel: list[float], clock_offset: float) -> bool:
        """Whether an event would overlap the call if there were twice the time for it to."""
        time_to_join = self._latest_end(travel) + clock_offset - self.began
        return start - self.began <= 2 * time_to_join

    def _latest_end(self, travel: list[float]) -> float:
        """When the call must be over at a recorder that lies ``travel`` seconds from each other."""
        latest_arrival = min(start + travel[recorder] for recorder, start in self.starts.items())
        return self.length + latest_arrival

    def has_room(self, recorder: int, middle: float) -> bool:
        """Whether an event would be the recorder's first, or a further piece within the call."""
        return middle - self.starts.get(recorder, middle) <= self.length


def group_into_calls(
    recorders: np.ndarray,
    starts: np.ndarray,
    ends: np.ndarray,
    travel: np.ndarray,
    clock_offset: float,
) -> tuple[np.ndarray, int]:
    """Number the calls in order of time. Return each event's call, and the count of near misses.

    An event joins a call if it overlaps the call at *every* recorder that has it so far, to within
    their ``travel`` time and the clock offset, so a run of calls is not chained into one. Of
    several such calls it joins the one that needs least clock offset, and then the earliest.
    ``travel`` is minus infinity for recorders that cannot share a call.

    A near miss is a call that only just escaped being joined to the one before it. About as many
    others will have been joined by chance.
    """
    numbers = np.empty(len(starts), dtype=int)
    longest_delay = travel.max() + clock_offset
    travel_times = travel.tolist()  # Lists are quicker than arrays, one number at a time.
    recent: list[_Call] = []
    n_calls = 0
    n_near_misses = 0
    # By start; and of events that start together, the longest first.
    for event in np.lexsort((recorders, -ends, starts)):
        recorder = int(recorders[event])
        start = float(starts[event])
        end = float(ends[event])
        travel_here = travel_times[recorder]
        # Forget the calls that are too long past even for a near miss.
        recent = [old for old in recent if start <= old.began + 2 * (old.length + longest_delay)]

        call = _call_to_join(recent, recorder, start, end, travel_here, clock_offset)
        if call is None:
            if any(old.near_miss(start, travel_here, clock_offset) for old in recent):
                n_near_misses += 1
            call = _Call(n_calls)
            recent.append(call)
            n_calls += 1
        call.starts.setdefault(recorder, start)
        call.length = max(call.length, end - start)
        numbers[event] = call.number
    return numbers, n_near_misses


def _call_to_join(
    calls: list[_Call],
    recorder: int,
    start: float,
    end: float,
    travel: list[float],
    clock_offset: float,
) -> _Call | None:
    """The call that this event fits with the least error of the clocks, if it fits any."""
    best_call = None
    min_error = np.inf
    for call in calls:
        error = call.clock_error(start, travel)
        fits = error <= clock_offset and call.has_room(recorder, (start + end) / 2)
        if fits and error < min_error:
            best_call = call
            min_error = error
    return best_call


def sharing_distance(
    recorders: np.ndarray, middles: np.ndarray, apart: np.ndarray, windows: np.ndarray
) -> float:
    """The distance beyond which most coincidences between two recorders are chance.

    Events coincide if their ``middles`` differ by no more than the pair's entry of ``windows``.
    Chance is measured by the events that fall just outside that, or well outside if those are
    fewer, as when calls come in bouts. Nearest neighbours may always share calls.
    """
    times = [np.sort(middles[recorders == number]) for number in range(len(apart))]
    firsts, seconds = np.triu_indices(len(apart), 1)  # every pair of recorders
    counts = np.zeros((len(firsts), len(_WIDTHS)))
    for pair, (i, j) in enumerate(zip(firsts, seconds, strict=True)):
        for column, width in enumerate(_WIDTHS):
            counts[pair, column] = _count_within(times[i], times[j], windows[i, j] * width)

    # A limit keeps apart the furthest pairs, so they are added up from the furthest inward.
    distances = apart[firsts, seconds]
    furthest_first = np.argsort(-distances)
    distances = distances[furthest_first]
    totals = counts[furthest_first].cumsum(axis=0)
    coinciding = totals[:, 0]
    # The margin of a window w times as wide holds w - 1 times as many chance coincidences.
    in_margins = totals[:, 1:] - coinciding[:, np.newaxis]
    by_chance = (in_margins / (_WIDTHS[1:] - 1)).min(axis=1)

    # Limit k is the distance of pair k + 1. Its benefit is the false matches that it prevents among
    # the pairs before that, less the real ones, which are the rest of their coincidences.
    limits = distances[1:]
    benefit = (2 * by_chance - coinciding)[:-1]
    splits_a_tie = limits == distances[:-1]
    widest_spacing = np.sort(apart, axis=1)[:, 1:2].max(initial=0)  # the furthest nearest neighbour
    benefit[splits_a_tie | (limits < widest_spacing)] = 0
    if not (benefit > 0).any():
        return np.inf
    return float(limits[benefit.argmax()])


def _count_within(times: np.ndarray, sorted_times: np.ndarray, reach: float) -> int:
    """How many pairs, with one time from each array, differ by no more than ``reach``."""
    first = np.searchsorted(sorted_times, times - reach)
    stop = np.searchsorted(sorted_times, times + reach, side="right")
    return int((stop - first).sum())
