"""The gain of each cell of a spectrogram, from the network's outputs and the user's settings.

A cell is one band of one frame. docs/benchmarks.md has an ablation of the rules here.
"""

from dataclasses import dataclass

import numpy as np

from skwind._denoise import features
from skwind._denoise.band_stft import BandSTFT
from skwind._denoise.features import Features
from skwind._denoise.filters import dilate, opening, smooth
from skwind._denoise.network import mask_logits

#: Hz. The network is neither trained nor used below this, where frames cannot resolve a call.
LOWEST_CALL = 60.0

# These are added to the logits, and interpolated in log frequency. They keep faint calls in the
# high bands. In the low ones the wind is loud, so a gain that is too high costs much more.
_BIAS_FREQUENCIES, _BIASES = (500.0, 1500.0), (0.0, 1.0)
_STRENGTH_POWER = 3  # A gain's odds grow about as this power of the cell's SNR.
_NAMED_BAND_STRENGTH = 0.85  # A band that the user names is likelier to hold a call.

_HIGHEST_RAINDROP = 8000.0  # Hz: a click above this is more likely a bat's or an insect's

# A loud click within a song may be one of its notes.
_SONG_BANDS, _SONG_FRAMES = 6, 15  # a third of an octave and 0.6 s, on either side
_SONG_GAINS = (0.5, 0.7)  # A sustained gain between these is in part a song, and above them wholly.
_CLICK_SNRS = (7.0, 14.0)  # and likewise a click's power over the noise floor, to count as loud
_CLICK_IN_SONG = 0.4  # the least gain of such a click, or -8 dB

_SAMPLE_FLOOR_MARGIN = 2.0  # how many times taller than in the noise sample a peak of noise may be
_SAMPLE_THRESHOLD = 4.0  # power over the sample's noise at which the gain is a half
_SAMPLE_STEEPNESS = 4  # of that gain, as a power of the ratio

_SMOOTHING_REACH = 5  # frames
#: The frames on either side that can affect a cell's gain.
REACH = features.REACH + _SONG_FRAMES + _SMOOTHING_REACH


@dataclass(frozen=True)
class NetworkMask:
    """Gives the gain of each cell (bands, frames) of some samples, from 0 to 1."""

    stft: BandSTFT
    strength: float
    has_band: bool
    """Whether the user has said where the calls lie."""
    keep_clicks: bool
    noise_profile: np.ndarray | None
    """What `measure_noise` found in a sample of noise alone, if there is one."""

    def __call__(self, samples: np.ndarray) -> np.ndarray:
        cells = Features(samples, self.stft)
        if self.strength == 0:
            return np.ones_like(cells.powers)

        calls, with_clicks = _network_gains(cells, self.stft)
        is_wanted_click = self.keep_clicks | (self.stft.centres[:, None] > _HIGHEST_RAINDROP)
        clicks = np.where(is_wanted_click, with_clicks, _clicks_in_songs(cells, calls, with_clicks))
        gains = np.maximum(calls, clicks)
        if self.noise_profile is not None:
            gains *= _above_known_noise(cells, self.noise_profile)

        strength = self.strength * (_NAMED_BAND_STRENGTH if self.has_band else 1)
        return _with_odds_divided(gains, _STRENGTH_POWER * np.log(strength))


def measure_noise(samples: np.ndarray, stft: BandSTFT) -> np.ndarray:
    """Describe a sample of noise alone by two rows, with a column per band.

    The first is its noise floor, which shows steady peaks such as a hum. The second is its excess:
    how far above that floor lie the sounds that pass for calls, such as crickets' chirps.
    """
    cells = Features(samples, stft)
    gains, _ = _network_gains(cells, stft)
    floor = cells.floor.mean(axis=1, keepdims=True, dtype=float)
    # Bands are not smoothed, so that a cricket costs no more of the spectrum than it takes.
    snr = smooth(cells.powers, frames=1.2) / floor
    passed = gains**2 * snr

    # Each cell counts by its own power, so that a sound with pauses is measured while it sounds.
    excess = np.sum(passed * snr, axis=1) / np.sum(snr, axis=1)
    return np.stack([floor[:, 0] / floor.max(), np.maximum(excess, 1)])


def _network_gains(cells: Features, stft: BandSTFT) -> np.ndarray:
    lowest = int(np.searchsorted(stft.centres, LOWEST_CALL))
    gains = np.zeros((2, *cells.powers.shape), np.float32)
    biases = np.interp(np.log(stft.centres[lowest:, None]), np.log(_BIAS_FREQUENCIES), _BIASES)
    gains[:, lowest:] = _sigmoid(mask_logits(cells, lowest) + biases.astype(np.float32))
    return gains


def _clicks_in_songs(cells: Features, calls: np.ndarray, with_clicks: np.ndarray) -> np.ndarray:
    """The least gain of each cell: `_CLICK_IN_SONG` for a loud click near a song, or else 0."""
    sustained = smooth(calls, bands=0.7, frames=2)
    is_in_song = _ramp(dilate(sustained, _SONG_BANDS, _SONG_FRAMES), *_SONG_GAINS)
    is_loud = _ramp(cells.powers / cells.floor, *_CLICK_SNRS)
    is_click = _ramp(with_clicks - calls, 0, 0.5)
    return _CLICK_IN_SONG * is_in_song * is_loud * is_click


def _above_known_noise(cells: Features, profile: np.ndarray) -> np.ndarray:
    """A gain that is near 0 in the cells that the sample's noise explains, at this level."""
    sample_floor, excess = profile[:, :, None]
    # The network removes broad noise by itself. To count that again would cost faint calls.
    broad_share = opening(sample_floor, features.TRILL_RADIUS) / sample_floor
    call_like = np.maximum(excess - broad_share, 1e-6)

    # A peak in the floor that the sample lacks is a trill, and is not counted as noise.
    sample_gain = np.median(cells.floor / sample_floor, axis=0)
    floor = np.minimum(cells.floor, _SAMPLE_FLOOR_MARGIN * sample_gain * sample_floor)
    ratio = smooth(cells.powers, frames=1.2) / (call_like * floor)
    return _sigmoid(_SAMPLE_STEEPNESS * np.log(ratio / _SAMPLE_THRESHOLD))


def _with_odds_divided(gains: np.ndarray, log_divisor: float) -> np.ndarray:
    if log_divisor == 0:
        return gains
    with np.errstate(divide="ignore"):
        logits = np.log(gains) - np.log1p(-gains)
    return _sigmoid(logits - float(log_divisor))


def _ramp(values: np.ndarray, low: float, high: float) -> np.ndarray:
    """A soft threshold, from 0 at ``low`` to 1 at ``high``. A hard one would magnify rounding."""
    return np.clip((values - low) / (high - low), 0, 1)


def _sigmoid(logits: np.ndarray) -> np.ndarray:
    # tanh cannot overflow, and is several times as fast as scipy's expit.
    return 0.5 + 0.5 * np.tanh(0.5 * logits)
