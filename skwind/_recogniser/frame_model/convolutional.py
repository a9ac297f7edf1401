"""The suite's own classifier of windows, as an estimator."""

from dataclasses import asdict
from typing import Any, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator

from skwind._bands.energies import BandEnergies
from skwind._bands.step import Reach
from skwind._checks import check_integer
from skwind._recogniser.examples import Examples
from skwind._recogniser.frame_model.layers import Layer
from skwind._recogniser.frame_model.network import Network
from skwind._recogniser.frame_model.training import train_network
from skwind._threads import one_blas_thread

# Where the first network's score is below this, it stands, so that most audio needs no other.
_WORTH_ASKING = 0.1
_SHORTEST_GAP = 100  # scores: to start the network anew costs about as much as this many


class ConvolutionalNetwork(BaseEstimator):
    """A small convolutional network, as the ``classifier`` of a `FrameClassifier`.

    It learns its own features from the adjusted energies, and sees five calls' lengths on either
    side of a window. It has about 25,000 weights, starts from random ones, and runs on numpy.
    `FrameClassifier` fits it; it is not a classifier of tables.

    Parameters
    ----------
    n_steps : int, default=700
        How many batches each network learns from. The time that training takes is in proportion.
    n_networks : int, default=2
        How many networks are trained, and their scores averaged. Each makes mistakes of its own,
        so two give far fewer false alarms than one that is trained for twice as long.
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

    def __init__(self, n_steps: int = 700, n_networks: int = 2, n_channels: int = 16) -> None:
        self.n_steps = n_steps
        self.n_networks = n_networks
        self.n_channels = n_channels

    @one_blas_thread()
    def _learn(self, examples: Examples, rng: np.random.Generator) -> Self:
        steps = check_integer("n_steps", self.n_steps, 1)
        count = check_integer("n_networks", self.n_networks, 1)
        channels = check_integer("n_channels", self.n_channels, 1, 256)
        networks = [train_network(examples, steps, channels, rng) for _ in range(count)]
        self.networks_ = [asdict(network) for network in networks]
        return self

    @property
    def _stride(self) -> int:
        return _rebuild(self.networks_[0]).stride

    def _reach(self) -> Reach:
        network = _rebuild(self.networks_[0])
        return Reach(network.reach * network.stride, network.stride)

    @one_blas_thread()
    def _scores(self, bands: BandEnergies) -> np.ndarray:
        first, *others = map(_rebuild, self.networks_)
        scores = special.expit(first.log_odds(bands.energies))
        heard = scores >= _WORTH_ASKING

        opinions = scores.copy()
        for start, stop in _stretches_around(heard.any(axis=1), first.reach):
            ratios = bands.energies[start * first.stride : stop * first.stride]
            for network in others:
                opinions[start:stop] += special.expit(network.log_odds(ratios))
        return np.where(heard, opinions / len(self.networks_), scores)

    def _check_fitted_values(self) -> None:
        """The compiled loops trust a layer's layout, and a model's file may have been edited."""
        check_integer("the number of networks", len(self.networks_), 1)
        for stored in self.networks_:
            _check_layout(_rebuild(stored))


def _stretches_around(chosen: np.ndarray, reach: int) -> list[tuple[int, int]]:
    """Starts and stops of stretches that hold each ``chosen`` score, and all that bears on it."""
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
