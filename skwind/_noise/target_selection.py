"""Choose the target's bands from labelled calls, for ``target="auto"``.

It takes each recording's `BandEnergies`, the times of its calls, and the settings of the floor. It
returns the bands in which those calls stand out best from the wind.

Trying every set of bands would take too long, so there are three stages:

1. Rank the bands by how much each rises during a call (`_rank_bands`).
2. Propose a few targets from the top of the ranking (`_propose_targets`).
3. Fit the real floor around each, and keep the one that best separates calls from noise
   (`_separation`).
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import ndimage

from skwind._annotations.intervals import covered, widened
from skwind._annotations.labels import class_keys, distinct_labels, label_key
from skwind._annotations.tables import intervals, join_rows
from skwind._bands.energies import BandEnergies
from skwind._bands.target import Node
from skwind._noise.floor import log_energy, runs
from skwind._noise.floor_model import FloorModel
from skwind._noise.polynomial_fit import ONE_DEVIATION_BELOW, log_variance
from skwind._noise.target_scores import target_scores
from skwind._noise.usable_bands import bands_in_range
from skwind._noise.z_scores import Scoring

# The examples
_MAX_CALLS = 200  # More would not change the choice, but only slow it.
_CONTEXT = 100  # windows kept on either side of a call, to show the noise that it was made in
_LABEL_MARGIN = (
    1.0  # seconds around a label, where an echo or a loose box is neither call nor noise
)
_MIN_NOISE_SHARE = 0.25  # of the windows. If that margin would leave less, it is not used.

# The ranking. Its floor is the paper's, a cubic at a low quantile, which a call hardly lifts.
_RANKING_DEGREE = 3
_RANKING_TAU = 0.2
_BANDS_PER_DEGREE = 4  # With fewer bands the degree is lowered, or the floor would follow the call.
_BASELINE_QUANTILE = 0.25  # of a band's energy between calls: its level when there is no gust

# The proposals. Each takes the bands that reach one of these shares of the best band's rise.
_SHARES = (0.75, 0.55, 0.4, 0.3, 0.2, 0.12)
_STANDARD_ERRORS = 5  # A smaller rise than this could be chance, in one of so many bands.
_TIE_TOLERANCE = 0.1  # Targets whose `_separation` differs by less than this do about equally well.
_EXTRA_BANDS = 2  # beyond the degree: one to determine the polynomial, and one residual

# The evaluation of a proposal
_NOISE_PEAKS = 50  # The noise's highest scores, one in this many, stand for its false alarms.
# A call's score over that of those peaks is held within these limits. Below the first the call is
# always missed and above the second always found, so the calls in between decide.
_RATIO_LIMITS = (0.5, 4)


@dataclass(frozen=True)
class _CallContext:
    """The part of one recording that lies around its labelled calls."""

    bands: BandEnergies
    calls: list[np.ndarray]
    """The numbers of each call's windows."""
    noise: np.ndarray
    """A mask of the windows that hold no call."""


def choose_target(
    recordings: list[BandEnergies], calls: list[pd.DataFrame], model: FloorModel
) -> list[Node] | list[int]:
    """The bands in which the ``calls`` (a table per recording) stand out best.

    Each label's are chosen apart, so that a rarer one is not outweighed. They are given as nodes if
    the bands are the leaves of a packet tree, and otherwise as numbers.
    """
    bands: set[int] = set()
    for label in distinct_labels(calls):
        own = [table[class_keys(table) == label_key(label)] for table in calls]
        bands.update(_bands_of_label(recordings, own, model))
    tree_level = recordings[0].level
    if tree_level is None:
        return sorted(bands)
    return _fewest_nodes(sorted(bands), tree_level)


def _bands_of_label(
    recordings: list[BandEnergies], calls: list[pd.DataFrame], model: FloorModel
) -> list[int]:
    times = [intervals(table) for table in calls]
    contexts = _call_contexts(recordings, times)
    if contexts:
        return _best_bands(contexts, model)

    # Clips that are trimmed to their calls have no noise to compare with, but a located band.
    low, high = join_rows(calls).reindex(columns=["low", "high"]).astype(float).median()
    like = recordings[0]
    bands = np.flatnonzero((like.frequencies > low) & (like.frequencies < high)).tolist()
    if not bands:
        raise ValueError(
            "target='auto' found no labelled call with sound in it and quiet around it. Check that "
            "y is in seconds and matches X, or give target=(low, high) in Hz."
        )
    return bands


def _best_bands(contexts: list[_CallContext], model: FloorModel) -> list[int]:
    contrast, loudness = _rank_bands(contexts, model)
    bonuses = _propose_targets(contrast, loudness, sum(_call_lengths(contexts)))

    # A target is of no use if it leaves too few bands to fit the floor to.
    in_range = bands_in_range(contexts[0].bands, model.fit_range)
    widest = in_range.sum() - model.degree_for(has_target=True) - _EXTRA_BANDS

    best_target = [int(contrast.argmax())]
    best_objective = -np.inf
    for proposal in sorted(bonuses):
        target = list(proposal)
        if in_range[target].sum() > widest:
            continue
        objective = _separation(contexts, model, target) + bonuses[proposal]
        if objective > best_objective:
            best_target, best_objective = target, objective
    return best_target


def _call_contexts(recordings: list[BandEnergies], calls: list[np.ndarray]) -> list[_CallContext]:
    """The `_CallContext` of each recording that has both calls and noise."""
    n_calls = sum(len(times) for times in calls)
    stride = 1 + n_calls // (_MAX_CALLS + 1)  # the least that leaves about `_MAX_CALLS` or fewer
    contexts = []
    for bands, times in zip(recordings, calls, strict=True):
        context = _call_context(bands, times, stride)
        if context.calls and context.noise.any():
            contexts.append(context)
    return contexts


def _call_context(bands: BandEnergies, times: np.ndarray, stride: int) -> _CallContext:
    """The windows with sound around every ``stride``-th of the calls at ``times`` (n, 2)."""

    def windows_in(stretches: np.ndarray) -> np.ndarray:
        return covered(stretches, bands.window, len(bands.energies))

    sampled = times[::stride]
    kept = windows_in(widened(sampled, _CONTEXT * bands.window)) & ~bands.silent

    calls = []
    for call in sampled:
        in_call = windows_in(call[np.newaxis])[kept]
        if in_call.any():
            calls.append(np.flatnonzero(in_call))

    # The calls that were not sampled must not count as noise.
    noise = ~windows_in(widened(times, _LABEL_MARGIN))[kept]
    if noise.sum() < _MIN_NOISE_SHARE * kept.sum():
        noise = ~windows_in(times)[kept]

    kept_bands = replace(bands, energies=bands.energies[kept], silent=bands.silent[kept])
    return _CallContext(kept_bands, calls, noise)


def _call_lengths(contexts: list[_CallContext]) -> list[int]:
    """The length of each call, in windows."""
    return [len(call) for context in contexts for call in context.calls]


def _rank_bands(contexts: list[_CallContext], model: FloorModel) -> tuple[np.ndarray, np.ndarray]:
    """Two measures of each band's rise in the median call, in standard deviations of its noise.

    The contrast is the rise above a floor that is fitted to all bands, so wind adds nothing to it.
    But a wide call raises that floor. The loudness is the rise above the band's own median, which
    shows a wide call, and also any wind.
    """
    n_bands = len(contexts[0].bands.dof)
    degree = min(_RANKING_DEGREE, n_bands // _BANDS_PER_DEGREE)
    ranking_model = replace(
        model, method="quantile", degree=degree, tau=_RANKING_TAU, fit_range=None
    )

    contrasts, loudnesses = [], []
    usable = np.ones(n_bands, bool)
    for context in contexts:
        bands = ranking_model.apply(context.bands, target=None)
        energy = log_energy(bands.energies)
        ratio = energy - log_energy(np.asarray(bands.floor))

        low, middle = np.quantile(ratio[context.noise], [ONE_DEVIATION_BELOW, 0.5], axis=0)
        sampling_std = np.sqrt(log_variance(bands.dof))
        spread = np.maximum(middle - low, sampling_std)

        # A call bends the floor, which seems to lift other bands. Those must really be louder.
        baseline = np.quantile(energy[context.noise], _BASELINE_QUANTILE, axis=0)
        above_floor = np.minimum(ratio - middle, energy - baseline)
        above_median = energy - np.median(energy[context.noise], axis=0)
        for call in context.calls:
            contrasts.append(above_floor[call].mean(axis=0) / spread)
            loudnesses.append(above_median[call].mean(axis=0, dtype=float) / spread)

        # The band from 0 Hz holds any DC offset, and those above the source's bandwidth are empty.
        lower_edges = bands.edges[:-1]
        usable &= (lower_edges > 0) & (lower_edges < bands.bandwidth)

    contrast = np.where(usable, np.median(contrasts, axis=0), -np.inf)
    loudness = np.where(usable, np.median(loudnesses, axis=0), -np.inf)
    return contrast, loudness


def _propose_targets(
    contrast: np.ndarray, loudness: np.ndarray, n_call_windows: int
) -> dict[tuple[int, ...], float]:
    """The sets of bands that are worth evaluating, each with a bonus that settles near ties."""
    min_rise = _STANDARD_ERRORS / np.sqrt(n_call_windows)
    bonuses = {}

    # Loudness alone may be wind, so the targets that only it proposes are penalised.
    for top in _top_bands(loudness, min_rise):
        for adjacent in runs(top):
            bonuses[tuple(adjacent.tolist())] = -_TIE_TOLERANCE

    # Of the others, the one that holds more of the call is the safer.
    best_band = np.array([contrast.argmax()])
    tops = [best_band, *_top_bands(contrast, min_rise)]
    whole_call = max(contrast[top].sum() for top in tops)
    whole_call = max(whole_call, 1e-9)  # in case no band rises at all
    for top in tops:
        for target in (top, *runs(top)):
            bonuses[tuple(target.tolist())] = _TIE_TOLERANCE * contrast[target].sum() / whole_call
    return bonuses


def _top_bands(rise: np.ndarray, min_rise: float) -> list[np.ndarray]:
    """For each of `_SHARES`, the bands that reach that share of the best ``rise``."""
    tops = []
    for share in _SHARES:
        top = np.flatnonzero(rise >= max(share * rise.max(), min_rise))
        if len(top):
            tops.append(top)
    return tops


def _separation(contexts: list[_CallContext], model: FloorModel, target: list[int]) -> float:
    """The mean log ratio of a call's score to that of the highest noise, with this target."""
    lengths = _call_lengths(contexts)
    longest = 2 * max(lengths)  # as max_duration="auto" allows
    # The detector adds up evidence along a call. A running mean over half of one stands in for it.
    span = max(1, int(np.median(lengths)) // 2)

    call_peaks, noise_scores = [], []
    for context in contexts:
        bands = model.apply(context.bands, target=(tuple(target),))
        scores = target_scores(bands, target, longest, Scoring())
        scores = ndimage.uniform_filter1d(scores, span)
        for call in context.calls:
            call_peaks.append(scores[call].max())
        noise_scores.append(scores[context.noise])

    noise = np.sort(np.concatenate(noise_scores))
    n_peaks = max(1, len(noise) // _NOISE_PEAKS)
    # A short context can be quiet by chance, so its peaks count as at least one standard error.
    standard_error = 1 / span**0.5
    noise_peak = max(noise[-n_peaks:].mean(), standard_error)

    margins = np.clip(np.array(call_peaks) / noise_peak, *_RATIO_LIMITS)
    return float(np.log(margins).mean())


def _fewest_nodes(leaves: list[int], level: int) -> list[Node]:
    """The fewest nodes, at any levels, that cover exactly these sorted leaves of the tree."""
    nodes: list[Node] = []
    for leaf in leaves:
        node = Node(level, leaf)
        # Nodes 2k and 2k + 1 are the halves of node k one level up, which then replaces them.
        while nodes and node.index % 2 == 1 and nodes[-1] == Node(node.level, node.index - 1):
            nodes.pop()
            node = Node(node.level - 1, node.index // 2)
        nodes.append(node)
    return nodes
