"""`WindDenoiser`: time-frequency masking of wind and rain, by a small network."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Self

import numpy as np

from skwind._audio.recordings import Recording
from skwind._denoise import legacy, mask
from skwind._denoise.band_stft import BandSTFT
from skwind._denoise.base import Denoiser
from skwind._denoise.masking import Segment, apply_mask, passband
from skwind._denoise.noise_sample import open_noise_sample, read_noise_sample
from skwind._validation.parameters import check_flag, check_number, check_range, warn_if_kilohertz
from skwind._validation.types import Recordings, Sound

_REVISION = 2  # of the fitted state. A model that skwind 0.1 fitted has none, which means 1.
_LOWEST_RESOLVED = 80.0  # Hz: ordinary frames resolve the harmonics of a call this low
_LONGEST_STRETCH = 6.0  # times an ordinary frame, or 0.7 s: enough for an elephant's rumble
_WIDEST_CALL = 50.0  # a call's highest frequency over its lowest; a wider `keep` is open-ended


class WindDenoiser(Denoiser):
    """Remove wind and rain from recordings, with no training and no knowledge of the species.

    A small network gives each cell of a spectrogram a gain, from its power over the noise floor and
    from the sound around it. It keeps calls from a low boom to a faint tick or a trill without a
    pause. Its weights come with skwind, and were learnt from synthetic sound alone.

    Parameters
    ----------
    sample_rate : float, default=16000
        The rate of the output, in Hz. Paths and ``(array, rate)`` pairs are resampled to it, and
        plain arrays are taken to be at it.
    keep : (float, float) or None, default=None
        Where the calls lie, in Hz. Fainter calls then survive within this band, and outside it the
        sound falls by 72 dB per octave, whatever ``max_attenuation`` is. Calls below about 80 Hz
        need it: ``(10, 250)`` lengthens the frames enough to keep an elephant's rumble.
    noise_sample : path, array, (array, rate) pair or None, default=None
        A few seconds of the noise without calls, like noisereduce's ``y_noise``. Sounds in it that
        would pass for calls, such as hum, engines and crickets, are then removed too. Its gain does
        not matter. The first 30 s of the mean of its channels are read, by ``fit``.
    keep_clicks : bool, default=False
        Clicks of a few milliseconds that span several octaves are taken for raindrops, up to 8 kHz.
        Set this to keep them, for an animal that drums or snaps.
    strength : float, default=1.0
        Multiplies how far above the noise floor a sound must stand to be kept, roughly, and the
        slope outside ``keep``. More removes more noise, and more faint calls. 0 changes nothing.
    max_attenuation : float, default=50.0
        The most that any part is attenuated, in dB. With 15 to 25, some steady noise remains
        and hides the warbling of its remnants ("musical noise").
    channel : int or None, default=0
        The channel to denoise, counted from 0. None is the mean of all.
    n_jobs : int or None, default=None
        How many recordings to work on at once, as in joblib.

    Attributes
    ----------
    window_ : float
        The length of a frame, in seconds.
    noise_profile_ : ndarray of shape (2, bands) or None
        What was measured in ``noise_sample``: each band's usual power relative to the loudest, and
        the factor by which its sounds exceed that. A saved model does not need the sample's file.
    revision_ : int
        The revision of the fitted state. A model that skwind 0.1 saved lacks it, and keeps that
        release's method, and so its results, until it is fitted again.

    See Also
    --------
    skwind.batch.denoise_files : From files to files, with every channel, at any length.
    WaveletShrinkageDenoiser : The method of the paper.

    Examples
    --------
    >>> import numpy as np
    >>> from skwind import WindDenoiser
    >>> from skwind.datasets import make_wind
    >>> wind = make_wind(10, random_state=0)
    >>> trill = wind.std() * np.sin(2 * np.pi * 900 * np.arange(len(wind)) / 16000)
    >>> denoiser = WindDenoiser().fit([trill + wind])
    >>> denoiser.transform([trill + wind])[0].shape
    (160000,)
    >>> denoiser.score([trill + wind], [trill]) > 15
    True

    A steady tone passes for a call, unless a sample shows that it is noise:

    >>> hum = wind.std() * np.sin(2 * np.pi * 400 * np.arange(len(wind)) / 16000)
    >>> denoiser = WindDenoiser(noise_sample=(wind + hum)[:48000]).fit([trill + wind + hum])
    >>> denoiser.score([trill + wind + hum], [trill]) > 15
    True
    """

    # A denoiser that skwind 0.1 pickled has neither of its own.
    noise_sample: Sound | None = None
    keep_clicks: bool = False

    def __init__(
        self,
        sample_rate: float = 16000,
        keep: tuple[float, float] | None = None,
        *,
        noise_sample: Sound | None = None,
        keep_clicks: bool = False,
        strength: float = 1.0,
        max_attenuation: float = 50.0,
        channel: int | None = 0,
        n_jobs: int | None = None,
    ) -> None:
        self.sample_rate = sample_rate
        self.keep = keep
        self.noise_sample = noise_sample
        self.keep_clicks = keep_clicks
        self.strength = strength
        self.max_attenuation = max_attenuation
        self.channel = channel
        self.n_jobs = n_jobs

    def fit(self, X: Recordings, y: object = None) -> Self:
        """Check the parameters and X, and measure ``noise_sample``. Nothing is learnt from X.

        Parameters
        ----------
        X : list, Series or array of recordings
            Each is a path, a 1-D array at ``sample_rate``, or an ``(array, rate)`` pair.
        y : ignored
        """
        super().fit(X, y)
        if self.keep is not None:
            warn_if_kilohertz("keep", self.keep, self.sample_rate / 2)
        self.revision_ = _REVISION
        self.noise_profile_ = self._measure_noise()
        return self

    def _true_window(self) -> float:
        check_number("sample_rate", self.sample_rate, 100, 2_000_000, closed=True, hint=", in Hz")
        check_number("strength", self.strength, closed=True)
        check_number("max_attenuation", self.max_attenuation, closed=True, hint=", in dB")
        check_flag("keep_clicks", self.keep_clicks)
        band = self._band()
        if band and band[0] >= self.sample_rate / 2:
            raise ValueError(
                f"keep={self.keep!r} lies above {self.sample_rate / 2:g} Hz, the highest frequency "
                f"at a sample rate of {self.sample_rate:g} Hz: give a lower band or a higher rate."
            )
        return self._stft().size / float(self.sample_rate)

    def _band(self) -> tuple[float, float] | None:
        if self.keep is None:
            return None
        return check_range("keep", self.keep)

    def _lowest_call(self) -> float | None:
        """In Hz, if ``keep`` says."""
        band = self._band()
        if band is None:
            return None
        low, high = band
        highest = min(high, self.sample_rate / 2)
        return max(low, highest / _WIDEST_CALL)

    def _stretch(self) -> float:
        """How many times longer than usual the frames must be, to resolve the lowest call."""
        lowest = self._lowest_call()
        if lowest is None:
            return 1.0
        return float(np.clip(_LOWEST_RESOLVED / lowest, 1, _LONGEST_STRETCH))

    def _stft(self) -> BandSTFT:
        return BandSTFT(self.sample_rate, self._stretch())

    def _measure_noise(self) -> np.ndarray | None:
        if self.noise_sample is None:
            return None
        recording = open_noise_sample(self.noise_sample, self.sample_rate)
        samples = read_noise_sample(recording, self.sample_rate)
        stft = self._stft()
        if len(samples) < 2 * stft.size:
            raise ValueError(
                f"noise_sample lasts {recording.duration:.3g} s, which is too short for the long "
                f"frames that low calls need: give at least {2 * self.window_:.2f} s of noise."
            )
        # Only its shape matters, and at full scale its spectrum cannot overflow.
        samples = samples / np.abs(samples).max()
        return mask.measure_noise(samples, stft)

    def _denoise(self, recording: Recording, channel: int | None) -> Iterator[np.ndarray]:
        stft, gains_of, reach = self._method()
        min_gain = 10 ** (-self.max_attenuation / 20)

        def limited_gains(segment: Segment) -> np.ndarray:
            return min_gain + (1 - min_gain) * gains_of(segment.samples)

        response = passband(stft.bins, self._band(), self.strength)
        with recording.open(self.sample_rate, channel) as (blocks, _):
            yield from apply_mask(blocks, stft, limited_gains, reach, response)

    def _method(self) -> tuple[BandSTFT, Callable[[np.ndarray], np.ndarray], int]:
        """The transform, a function from samples to gains, and the frames of context it needs."""
        has_band = self.keep is not None
        if not hasattr(self, "revision_"):
            stft = BandSTFT(self.sample_rate)
            gains_of = partial(
                legacy.legacy_gains, stft=stft, strength=self.strength, has_band=has_band
            )
            return stft, gains_of, legacy.REACH

        stft = self._stft()
        network_mask = mask.NetworkMask(
            stft,
            strength=self.strength,
            has_band=has_band,
            keep_clicks=self.keep_clicks,
            noise_profile=self._profile_for(stft),
        )
        return stft, network_mask, mask.REACH

    def _profile_for(self, stft: BandSTFT) -> np.ndarray | None:
        """The noise profile, unless ``set_params`` has outdated it."""
        if self.noise_sample is None:
            return None
        profile = getattr(self, "noise_profile_", None)
        same_frames = stft.size / self.sample_rate == self.window_
        same_bands = getattr(profile, "shape", None) == (2, len(stft.centres))
        if not (same_frames and same_bands):
            raise ValueError(
                "noise_sample has not been measured with the present settings: call fit again."
            )
        return profile

    def _check_fitted_values(self) -> None:
        """Refuse a model file whose method this release does not have."""
        revision = getattr(self, "revision_", _REVISION)
        if revision != _REVISION:
            raise ValueError(f"its WindDenoiser is of revision {revision!r}, which is unknown")
