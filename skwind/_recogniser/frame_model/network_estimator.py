"""The options and fitted weights of the built-in network, and its prediction."""

import math
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._recogniser.cross_fitting import cross_fit
from skwind._recogniser.frame_model.layers import Layer
from skwind._recogniser.frame_model.network import Network
from skwind._recogniser.frame_model.training import NetworkLearner
from skwind._recogniser.training_set import TrainingSet
from skwind._runtime.threads import one_blas_thread
from skwind._validation.parameters import check_integer, check_number

_MOST_WINDOWS_PER_CALL = 24  # Finer windows are averaged first, which is faster and no worse.
_ROUNDS = 4  # of `cross_fit`
# The first network sees the sound's level, and the others see it after gain control. They make
# different errors, so this ensemble does better than one that is all with it or all without.
_GAIN_LIMIT = 30.0  # the highest ratio to the noise after gain control: 15 dB
# A cascade: the other networks run only where the first one's score reaches this.
_CASCADE_THRESHOLD = 0.1
_SHORTEST_GAP = 100  # in frames: skipping a shorter gap saves less than a new forward pass costs


class ConvolutionalNetwork(BaseEstimator):
    """The options of the built-in network, to give as the ``classifier`` of a `FrameClassifier`.

    It has no ``fit`` or ``predict``, because it learns from augmented sound and not from a table.
    `FrameClassifier` trains a clone, which then holds the weights. The network learns its own
    features from the adjusted energies, and sees about three calls' lengths on either side of a
    window. It has about 20,000 weights, starts from random ones, and runs on numpy and numba.

    Parameters
    ----------
    n_steps : int, default=700
        How many batches each network learns from. The time that training takes is in proportion.
    n_networks : int, default=3
        How many networks are trained. Their log odds are averaged wherever the first scores 0.1 or
        more. All but the first see their input through automatic gain control. For the first three
        quarters of training each holds out one fold, whose scores set the threshold. One alone
        holds out nothing, and gives no expected recall.
    n_channels : int, default=16
        How many patterns each layer over the spectrogram learns. The later layers have twice as
        many.

    Attributes
    ----------
    networks_ : list of dict
        Each network's weights and layout, as plain values.

    Examples
    --------
    >>> from skwind import CallRecogniser, ConvolutionalNetwork
    >>> quick = CallRecogniser(ConvolutionalNetwork(n_steps=300, n_networks=1))
    """

    def __init__(self, n_steps: int = 700, n_networks: int = 3, n_channels: int = 16) -> None:
        self.n_steps = n_steps
        self.n_networks = n_networks
        self.n_channels = n_channels

    def _check_parameters(self) -> None:
        check_integer("n_steps", self.n_steps, 1)
        check_integer("n_networks", self.n_networks, 1)
        check_integer("n_channels", self.n_channels, 1, 256)

    @one_blas_thread()
    def _learn(
        self, data: TrainingSet, averaging: int, rng: np.random.Generator
    ) -> list[np.ndarray]:
        """Train on windows averaged in groups of ``averaging``. Give out-of-fold candidates."""
        size = int(self.n_steps), int(self.n_channels)
        gain_limits = [None] + [_GAIN_LIMIT] * (int(self.n_networks) - 1)
        learners = [NetworkLearner(data, *size, limit, rng) for limit in gain_limits]
        candidates = cross_fit(learners, data, _ROUNDS, len(learners), rng)
        networks = [replace(learner.network, averaging=averaging) for learner in learners]
        self.networks_ = [asdict(network) for network in networks]
        return candidates

    @property
    def _stride(self) -> int:
        return _rebuild(self.networks_[0]).stride

    def _reach(self) -> Reach:
        frames = max(_rebuild(stored).reach for stored in self.networks_)
        return Reach(frames * self._stride, self._stride)

    def _scores(self, bands: BandEnergies) -> np.ndarray:
        return special.expit(self._log_odds_of_each(bands).mean(axis=0))

    @one_blas_thread()
    def _log_odds_of_each(self, bands: BandEnergies) -> np.ndarray:
        """Of shape (networks, frames, labels). The later networks run only near candidates."""
        first, *others = map(_rebuild, self.networks_)
        of_first = first.log_odds(bands.energies)
        is_candidate = special.expit(of_first) >= _CASCADE_THRESHOLD

        log_odds = np.tile(of_first, (len(self.networks_), 1, 1))
        reach = max(network.reach for network in (first, *others))
        for start, stop in _spans_around(is_candidate.any(axis=1), reach):
            ratios = bands.energies[start * first.stride : stop * first.stride]
            for number, network in enumerate(others, 1):
                log_odds[number, start:stop] = network.log_odds(ratios)
        return np.where(is_candidate, log_odds, of_first)

    def _check_fitted_values(self) -> None:
        """A model file may have been edited, and the compiled loops do not check their input."""
        check_integer("the number of networks", len(self.networks_), 1)
        for stored in self.networks_:
            _check_layout(_rebuild(stored))


def averaging_for(shortest_call: float) -> int:
    """How many windows to average, if the shortest kind of call lasts so many."""
    return math.ceil(shortest_call / _MOST_WINDOWS_PER_CALL)


def _spans_around(chosen: np.ndarray, reach: int) -> list[tuple[int, int]]:
    """Starts and stops of spans that hold each ``chosen`` frame, with its context."""
    places = np.flatnonzero(chosen)
    if len(places) == 0:
        return []
    is_gap = np.diff(places) > 2 * reach + _SHORTEST_GAP
    firsts = places[np.r_[True, is_gap]]
    lasts = places[np.r_[is_gap, True]]
    starts = np.maximum(firsts - reach, 0)
    stops = np.minimum(lasts + 1 + reach, len(chosen))
    return list(zip(starts.tolist(), stops.tolist(), strict=True))


def _rebuild(stored: dict[str, Any]) -> Network:
    layers: dict[str, Any] = {
        "spectral": [Layer(**layer) for layer in stored["spectral"]],
        "summary": Layer(**stored["summary"]),
        "temporal": [Layer(**layer) for layer in stored["temporal"]],
    }
    return Network(**stored | layers)


def _check_layout(network: Network) -> None:
    check_integer("the network's averaging", network.averaging, 1, 2**20)
    if network.gain_limit is not None:
        check_number("the network's gain_limit", network.gain_limit, 1, 1e6, closed=True)
    for layer in (*network.spectral, network.summary, *network.temporal):
        for name in ("stride", "band_pool"):
            check_integer(f"a layer's {name}", getattr(layer, name), 1, 16)
        check_integer("a layer's time_pool", layer.time_pool, 1, layer.stride)
        most_dilation = 1024 if layer.time_pool == 1 else 1
        check_integer("a layer's dilation", layer.dilation, 1, most_dilation)
        if layer.weights.ndim != 4 or layer.bias.shape != layer.weights.shape[:1]:
            raise ValueError("a layer's weights and bias do not have matching shapes")
    for array in network.parameters():
        if array.dtype != np.float32 or not np.isfinite(array).all():
            raise ValueError("the network's weights must be finite float32 numbers")
