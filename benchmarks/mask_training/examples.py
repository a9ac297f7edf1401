"""The mask network's training set: cells drawn from mixtures of synthetic calls and weather."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from mask_training.synthesis import Synthesiser
from skwind._denoise.band_stft import SUBFRAMES, BandSTFT
from skwind._denoise.features import Features
from skwind._denoise.filters import smooth
from skwind._denoise.mask import LOWEST_CALL

#: The ways in which cells are drawn: by their amplitude, uniformly, and from visible calls.
BY_AMPLITUDE, UNIFORMLY, VISIBLE = range(3)
_CELLS_PER_SCENE = {BY_AMPLITUDE: 420, UNIFORMLY: 80, VISIBLE: 110}
# Each batch has a sample rate, how many animals and weathers to make, and the makers of each.
_BATCHES = [
    (8000, 150, Synthesiser.animal, Synthesiser.weather),
    (16000, 860, Synthesiser.animal, Synthesiser.weather),
    (32000, 140, Synthesiser.animal, Synthesiser.weather),
    (48000, 50, Synthesiser.animal, Synthesiser.weather),
    (16000, 140, Synthesiser.chatter, Synthesiser.weather),
    (16000, 160, Synthesiser.hoots, Synthesiser.weather),
    (16000, 130, Synthesiser.animal, Synthesiser.drops_alone),
    (96000, 12, Synthesiser.animal, Synthesiser.drops_alone),
]
_SCENES_PER_WEATHER = 3
_SECONDS = 8
_VISIBLE_SNR = 3  # in short frames: a call this strong can be seen in a spectrogram
_TINY = 1e-25


class TrainingSet(NamedTuple):
    """Each field has a row per cell."""

    features: np.ndarray
    targets: np.ndarray
    """The ideal gain that keeps calls, and the one that keeps raindrops too."""
    energy: np.ndarray
    """The share of its scene's energy that the cell stands for, if it was drawn by amplitude."""
    draw: np.ndarray
    scene: np.ndarray


class Sound(NamedTuple):
    """Samples, with two spectrograms on the long frames' grid. A mixture's are their sums."""

    samples: np.ndarray
    powers: np.ndarray
    short_powers: np.ndarray
    """In short frames: the peak for a call, and the local mean for weather."""

    def scaled(self, gain):
        gain = np.float32(gain)
        return Sound(gain * self.samples, gain**2 * self.powers, gain**2 * self.short_powers)

    def plus(self, other):
        return Sound(*(own + others for own, others in zip(self, other, strict=True)))


def make_training_set(seed=0):
    parts = []
    for rate, count, make_animal, make_weather in _BATCHES:
        synthesiser = Synthesiser(np.random.default_rng([seed, rate]), rate, _SECONDS)
        stft = BandSTFT(rate)
        # Synthesis takes longer than mixing, so each sound is used in several scenes.
        animals = [make_animal(synthesiser) for _ in range(count)]
        animals = [_measure(x / x.std(), stft, is_call=True) for x in animals if x.any()]
        for _ in range(count):
            noise, drops = make_weather(synthesiser)
            weather = _measure(noise + drops, stft, is_call=False)
            drop_powers = np.minimum(stft.powers(drops), weather.powers) if drops.any() else 0
            for _ in range(_SCENES_PER_WEATHER):
                calls = _mix_calls(animals, weather, synthesiser)
                scene = calls, weather, drop_powers
                parts.append(_draw_cells(*scene, stft, synthesiser.rng, number=len(parts)))
        # A sixth of the animals are also heard alone, as in a clip that was cleaned before.
        for animal in animals[: count // 3 : 2]:
            scene = animal, animal.scaled(0), 0
            parts.append(_draw_cells(*scene, stft, synthesiser.rng, number=len(parts)))
    return TrainingSet(*map(np.concatenate, zip(*parts, strict=True)))


def _measure(samples, stft, is_call):
    short = smooth(stft.short_powers(samples).astype(np.float32), bands=0.8, frames=0.9)
    subframes = [short[:, index::SUBFRAMES] for index in range(SUBFRAMES)]
    if is_call:
        by_frame = np.max(subframes, axis=0)
    else:
        by_frame = smooth(np.mean(subframes, axis=0), frames=4)
    powers = stft.powers(samples).astype(np.float32)
    return Sound(samples.astype(np.float32), powers, by_frame[stft.nearest_short_bands])


def _mix_calls(animals, weather, synthesiser):
    """A few animals or a chorus, at levels set against all the weather, or that in their band."""
    rng = synthesiser.rng
    usual_noise = np.quantile(weather.powers, 0.6, axis=1, keepdims=True)
    usual_noise += 1e-9 * usual_noise.max() + _TINY
    is_faint = synthesiser.chance(0.45)
    loudest = synthesiser.amplitude(-15, 20) * weather.samples.std()

    calls = weather.scaled(0)
    for index in range(rng.choice([0, 1, 2, 3, 8], p=[0.04, 0.47, 0.23, 0.15, 0.11])):
        animal = animals[rng.integers(len(animals))]
        if is_faint:
            strong_cells = animal.powers > 0.03 * animal.powers.max()
            peak_snr = (animal.powers / usual_noise)[strong_cells].max()
            gain = synthesiser.amplitude(4, 28) / np.sqrt(peak_snr)
        else:
            gain = loudest * (synthesiser.amplitude(-25, 0) if index else 1)
        calls = calls.plus(animal.scaled(gain))
    return calls


def _draw_cells(calls, weather, drop_powers, stft, rng, number):
    features = Features(calls.samples + weather.samples, stft).of_bands(0, len(stft.centres))
    total = calls.powers + weather.powers + _TINY
    energy = total * np.diff(stft.edges)[:, None]
    energy /= energy.sum()
    wiener_gains = np.stack([calls.powers, calls.powers + drop_powers]) / total

    # The ridge of a visible call is to be kept whole, and the fainter it is the more it is drawn.
    snr = calls.powers / (smooth(weather.powers, bands=1.4, frames=2.5) + _TINY)
    is_ridge = calls.powers > 0.2 * ndimage.maximum_filter(calls.powers, (7, 3))
    is_ridge &= calls.powers > 1e-4 * calls.powers.max()
    is_visible = is_ridge & (snr > 0.5) & (calls.short_powers > _VISIBLE_SNR * weather.short_powers)
    densities = {
        BY_AMPLITUDE: np.sqrt(energy),
        UNIFORMLY: np.ones_like(energy),
        VISIBLE: is_visible / np.sqrt(1 + snr),
    }

    parts = []
    for draw, density in densities.items():
        density = (density * (stft.centres >= LOWEST_CALL)[:, None]).astype(float)
        count = min(_CELLS_PER_SCENE[draw], 2 * np.count_nonzero(density))
        if not count:
            continue
        drawn = np.unravel_index(systematic_sample(density.ravel(), count, rng), density.shape)
        expected_draws = count * density[drawn] / density.sum()
        targets = wiener_gains[:, *drawn].T
        parts.append(
            TrainingSet(
                features=features[:, *drawn].T.astype(np.float16),
                targets=(np.ones_like(targets) if draw == VISIBLE else targets).astype(np.float32),
                energy=energy[drawn] / expected_draws * (draw == BY_AMPLITUDE),
                draw=np.full(count, draw),
                scene=np.full(count, number),
            )
        )
    return TrainingSet(*map(np.concatenate, zip(*parts, strict=True)))


def systematic_sample(density, count, rng):
    """Draw indices in proportion to ``density``, at even steps of its cumulative sum."""
    cumulative = np.cumsum(density, dtype=float)
    return np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
