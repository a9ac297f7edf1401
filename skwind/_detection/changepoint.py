"""The two-level epidemic changepoint search (Juodakis and Marsland), as functions on arrays.

It takes a series of energies, one per window, whose background has level 1. It returns the signals:
the short stretches that are too loud to be that background.

**The costs.** An energy ``e`` at level ``v`` costs ``log v + e / v``, which is its negative log
likelihood but for a constant. So a point at level 1 costs ``e``, and ``n`` points at their own mean
``m`` cost ``n (1 + log m)``. Each point is one of three things:

- background, at level 1;
- part of a signal, which is at most ``longest`` points at their own mean;
- part of a nuisance, which is more points than that, such as a passing aircraft. A nuisance holds
  background and signals of its own. Its level is the running mean of its background, never below 1.

Each signal and each nuisance also pays the penalty, and a signal must be louder than what it stands
on. The labelling with the least total cost wins.

**The search** is dynamic programming. The cheapest labelling of the first ``end`` points is that of
some shorter start of the series, plus one last segment. `_search` goes forward and notes that last
segment for every ``end``, and `_backtrack` follows those notes from the end to the beginning.

Any point may start a nuisance, and following all those starts would take quadratic time. So only
`TRACKED` are followed, each in a *track*. They are spread geometrically in age, and each is the
cheapest of its neighbours.

Stretches run from ``start`` up to but not including ``end``, as slices do.
"""

import numpy as np

from skwind._runtime.jit import kernel

TRACKED = 32  # The search is exact for up to this many points, and its time grows in proportion.

# The columns of the signals that are returned.
_START, _END, _LEVEL_BELOW = range(3)
# The columns of the candidates, which are the signals that could end at the current point.
_LENGTH, _MEAN, _SIGNAL_COST = range(3)
# What is known of a nuisance at each point. These index the middle axis of `history`, an array
# (points, quantities, tracks). No signal reaches back further than `longest`, so only that many
# points are kept, and point t is stored at t % len(history).
_COST = 0  # of the whole series so far, if it ends in this nuisance
_LEVEL = 1  # of the nuisance's background
_COUNT = 2  # how many points that background has
_SUM = 3  # and their total energy
_OTHER_COST = 4  # the part of _COST that is not that background's, and so does not change with it
_N_QUANTITIES = 5
_UNUSED = -1  # the start of a track that follows no nuisance yet


def find_segments(
    energy: np.ndarray, longest: int, penalty: float, tracked: int = TRACKED
) -> tuple[np.ndarray, np.ndarray]:
    """The cheapest labelling of ``energy``.

    Returns
    -------
    signals : ndarray of shape (n, 3)
        Start, end and the level underneath, in order.
    nuisances : ndarray of shape (m, 2)
        Start and end, in order.
    """
    energy = np.ascontiguousarray(energy, float)
    longest = max(1, min(longest, len(energy)))
    last_length = _search(energy, longest, float(penalty), tracked)
    return _backtrack(energy, last_length, longest, float(penalty))


def find_rises(energy: np.ndarray, longest: int, penalty: float) -> np.ndarray:
    """The signals of `find_segments`, less those that are a fall from the nuisance before them.

    A lull or a decaying tail in a nuisance is louder than level 1, so the labelling calls it a
    signal.
    """
    signals, nuisances = find_segments(energy, longest, penalty)
    is_rise = np.ones(len(signals), bool)
    runs_into_a_signal = np.isin(nuisances[:, _END], signals[:, _START])
    for nuisance_start, nuisance_end in nuisances[runs_into_a_signal]:
        nuisance_level = np.median(energy[nuisance_start:nuisance_end])
        # The tail goes on for as long as quieter signals follow without a break.
        tail_end = nuisance_end
        first_after = np.searchsorted(signals[:, _START], nuisance_end)
        for k in range(first_after, len(signals)):
            start, end = int(signals[k, _START]), int(signals[k, _END])
            if start != tail_end or energy[start:end].mean() > nuisance_level:
                break
            is_rise[k] = False
            tail_end = end
    return signals[is_rise]


@kernel
def signal_gains(energy: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """How much cost each signal saves over the level that it stands on, before its penalty."""
    gains = np.empty(len(signals))
    for k in range(len(signals)):
        start, end = int(signals[k, _START]), int(signals[k, _END])
        ratio = energy[start:end].mean() / signals[k, _LEVEL_BELOW]
        gains[k] = (end - start) * (ratio - 1 - np.log(ratio))
    return gains


@kernel
def _search(energy: np.ndarray, longest: int, penalty: float, tracked: int) -> np.ndarray:
    """For each end, the length of the last segment in the cheapest labelling up to there.

    It is 0 for a background point, at most ``longest`` for a signal, and more for a nuisance.
    """
    n_points = len(energy)
    min_cost = np.zeros(n_points + 1)
    last_length = np.zeros(n_points + 1, np.intp)
    candidates = np.empty((longest, 3))

    nuisance_fits = longest < n_points
    history = np.zeros((longest + 1 if nuisance_fits else 1, _N_QUANTITIES, tracked))
    track_starts = np.full(tracked, _UNUSED)
    tracks_by_age = np.arange(tracked)
    signal_taken = np.empty(tracked, np.intp)

    for end in range(1, n_points + 1):
        point = end - 1
        # The series may end in a point of background,
        cheapest = min_cost[point] + energy[point]

        # or in a signal,
        n_candidates = _list_candidates(energy, end, min(longest, end), penalty, candidates)
        for c in range(n_candidates):
            length = int(candidates[c, _LENGTH])
            cost = min_cost[end - length] + candidates[c, _SIGNAL_COST]
            if cost < cheapest:
                cheapest = cost
                last_length[end] = length

        # or in a nuisance. One more is started at every point, in place of an old one.
        if nuisance_fits:
            costs_so_far = history[point % len(history), _COST]
            new_track = _prune_track(track_starts, tracks_by_age, costs_so_far, end)
            track_starts[new_track] = point
            _start_nuisance(history, new_track, point, min_cost[point] + penalty)
            _extend_nuisances(history, end, energy[point], candidates, n_candidates, signal_taken)
            costs = history[end % len(history), _COST]
            for track in range(tracked):
                length = end - track_starts[track]
                if track_starts[track] != _UNUSED and length > longest and costs[track] < cheapest:
                    cheapest = costs[track]
                    last_length[end] = length
        min_cost[end] = cheapest
    return last_length


@kernel
def _list_candidates(
    energy: np.ndarray, end: int, longest: int, penalty: float, candidates: np.ndarray
) -> int:
    """Fill ``candidates`` with the signals up to ``end`` that repay their penalty, and count them.

    They are judged on level 1. One that cannot repay it there cannot on a higher level either.
    """
    n_candidates = 0
    total = 0.0  # This is also what the same points would cost as background.
    for length in range(1, longest + 1):
        total += energy[end - length]
        excess = total - length
        # A signal saves less than excess**2 / (2 length), which rules most out without a logarithm.
        if excess > 0 and excess * excess > 2 * penalty * length:
            mean = total / length
            cost = length * (1 + np.log(mean)) + penalty
            if cost < total:
                candidates[n_candidates, _LENGTH] = length
                candidates[n_candidates, _MEAN] = mean
                candidates[n_candidates, _SIGNAL_COST] = cost
                n_candidates += 1
    return n_candidates


@kernel
def _prune_track(
    track_starts: np.ndarray, tracks_by_age: np.ndarray, costs: np.ndarray, now: int
) -> int:
    """Prune one track for a new nuisance, and move it to the end of ``tracks_by_age``."""
    n_tracks = len(tracks_by_age)
    place = 0  # While any track is unused, the first is.
    if track_starts[tracks_by_age[0]] != _UNUSED:
        # The two starts that are closest for their age differ least, so the costlier is pruned.
        closest = np.inf
        for i in range(n_tracks - 1):
            older = track_starts[tracks_by_age[i]]
            newer = track_starts[tracks_by_age[i + 1]]
            relative_gap = (newer - older) / (now - older)
            if relative_gap < closest:
                closest = relative_gap
                place = i
        if costs[tracks_by_age[place + 1]] > costs[tracks_by_age[place]]:
            place += 1

    track = tracks_by_age[place]
    for i in range(place, n_tracks - 1):
        tracks_by_age[i] = tracks_by_age[i + 1]
    tracks_by_age[n_tracks - 1] = track
    return track


@kernel
def _start_nuisance(history: np.ndarray, track: int, start: int, cost_before: float) -> None:
    """Begin a nuisance in ``track``, after a series that cost ``cost_before``."""
    # An infinite past lets no signal reach back to here, so the first point is background.
    for slot in range(len(history)):
        history[slot, _COST, track] = np.inf
    now = start % len(history)
    history[now, _COUNT, track] = 0
    history[now, _SUM, track] = 0
    history[now, _OTHER_COST, track] = cost_before


@kernel
def _extend_nuisances(
    history: np.ndarray,
    end: int,
    new_energy: float,
    candidates: np.ndarray,
    n_candidates: int,
    signal_taken: np.ndarray,
) -> None:
    """Extend each track's nuisance to ``end``, by a point of background or by a signal.

    ``signal_taken`` receives the length of each track's signal, or 0 where background was cheaper.
    """
    n_slots, _, n_tracks = history.shape
    now = end % n_slots
    before = (end - 1) % n_slots

    # First take the new point as background, which moves the level of all that background.
    for track in range(n_tracks):
        count = history[before, _COUNT, track] + 1
        total = history[before, _SUM, track] + new_energy
        other_cost = history[before, _OTHER_COST, track]
        level = max(total / count, 1.0)
        cost_of_level = count * np.log(level) if level > 1 else 0.0  # The test saves a logarithm.
        history[now, _COST, track] = other_cost + total / level + cost_of_level
        history[now, _LEVEL, track] = level
        history[now, _COUNT, track] = count
        history[now, _SUM, track] = total
        history[now, _OTHER_COST, track] = other_cost
        signal_taken[track] = 0
    if n_candidates == 0:
        return

    # Then see whether ending in a signal is cheaper.
    min_cost = history[now, _COST]
    for c in range(n_candidates):
        length = int(candidates[c, _LENGTH])
        mean = candidates[c, _MEAN]
        signal_cost = candidates[c, _SIGNAL_COST]
        then = now - length  # the slot of the signal's start, found without a slow division
        if then < 0:
            then += n_slots
        for track in range(n_tracks):
            cost = history[then, _COST, track] + signal_cost
            # Without a branch, the processor can work on several tracks at once.
            is_better = (cost < min_cost[track]) & (mean > history[then, _LEVEL, track])
            min_cost[track] = cost if is_better else min_cost[track]
            signal_taken[track] = length if is_better else signal_taken[track]

    # Where it is, the background goes back to what it was before that signal.
    for track in range(n_tracks):
        if signal_taken[track]:
            then = (end - signal_taken[track]) % n_slots
            # Tracks at level 1 can cost exactly the same, and rounding then decides which is
            # pruned. So regrouping this sum would move a few events.
            history[now, _OTHER_COST, track] = (
                history[then, _OTHER_COST, track] + min_cost[track] - history[then, _COST, track]
            )
            for quantity in (_LEVEL, _COUNT, _SUM):
                history[now, quantity, track] = history[then, quantity, track]


@kernel
def _backtrack(
    energy: np.ndarray, last_length: np.ndarray, longest: int, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Follow ``last_length`` from the end of the series, and collect signals and nuisances."""
    signals = np.empty((len(energy), 3))
    nuisances = np.empty((len(energy) // longest, 2), np.intp)
    n_signals = 0
    n_nuisances = 0
    level = np.ones(len(last_length))  # under the segment that ends at each point
    # Work arrays to follow a single nuisance.
    history = np.zeros((longest + 1, _N_QUANTITIES, 1))
    candidates = np.empty((longest, 3))
    signal_taken = np.empty(1, np.intp)

    end = len(energy)
    while end > 0:
        start = end - last_length[end]
        if last_length[end] > longest:
            nuisances[n_nuisances, _START] = start
            nuisances[n_nuisances, _END] = end
            n_nuisances += 1
            # The search kept no record of what lay inside this nuisance, so it is searched again.
            # Its own segments overwrite `last_length`, and the next turns of the loop read them.
            _start_nuisance(history, 0, start, 0.0)
            for t in range(start + 1, end + 1):
                reach = min(longest, t - start)
                n_candidates = _list_candidates(energy, t, reach, penalty, candidates)
                _extend_nuisances(history, t, energy[t - 1], candidates, n_candidates, signal_taken)
                last_length[t] = signal_taken[0]
                level[t] = history[t % len(history), _LEVEL, 0]
        elif last_length[end] > 0:
            signals[n_signals, _START] = start
            signals[n_signals, _END] = end
            signals[n_signals, _LEVEL_BELOW] = level[end]
            n_signals += 1
            end = start
        else:
            end -= 1
    # They were collected from the last to the first.
    return signals[:n_signals][::-1].copy(), nuisances[:n_nuisances][::-1].copy()
