"""Denoising in other weather: ``python benchmarks/denoising_weather.py [PART...]``.

The parts are main, altered, sample, elephant and false_alarms. Together they take about two
minutes on one core.
"""

import sys

import noisereduce
import numpy as np
from harness import load_scenes, load_shared, print_table
from scipy import ndimage, signal

from skwind import WindDenoiser, make_detector

RATE = 16000
scenes = load_scenes()


def ours(samples, **settings):
    return WindDenoiser(**settings).fit_transform([samples])[0]


def theirs(samples, **settings):
    return noisereduce.reduce_noise(samples, RATE, **settings)


def at_rate(sounds):
    """Resample once, and not for every mixture."""
    return {name: (scenes.resample(sound, RATE), RATE) for name, sound in sounds.items()}


def row(name, values):
    values = list(values)
    return [name, *(f"{value:.1f}" for value in [*values, np.mean(values)])]


def main(birds, weather):
    rows = [
        row("`WindDenoiser()`", scenes.gains_by_weather(ours, birds, weather).values()),
        row("noisereduce, defaults", scenes.gains_by_weather(theirs, birds, weather).values()),
    ]
    print_table(["SI-SDR improvement, dB", *weather, "mean"], rows)


def howl(pitch, sharpness, seed):
    """Noise through two resonances of this Q, whose pitch and level follow the wind's speed."""
    rng = np.random.default_rng(seed)
    frames = {"fs": RATE, "nperseg": 2048, "noverlap": 1536}
    hertz, times, spectra = signal.stft(rng.normal(size=30 * RATE), **frames)
    speed = ndimage.gaussian_filter1d(rng.normal(size=len(times)), 30)
    speed /= speed.std()
    power = 0.03 / (1 + (hertz[:, None] / 300) ** 2)
    for multiple, height in ((1, 1), (1.7, 0.25)):
        detuning = hertz[:, None] / (pitch * multiple * np.exp(0.1 * speed)) - 1
        power = power + height / (1 + (2 * sharpness * detuning) ** 2)
    return signal.istft(spectra * np.sqrt(power * np.exp(0.8 * speed)), **frames)[1], RATE


def drops(per_second, pitches, seed):
    """Single taps, each ringing for a few milliseconds at its own pitch, over a faint hiss."""
    rng = np.random.default_rng(seed)
    taps, length = np.zeros(30 * RATE), RATE // 20
    for start in rng.integers(len(taps) - length, size=30 * per_second):
        decay = rng.uniform(0.001, 0.006) * RATE
        burst = rng.normal(size=length) * np.exp(-np.arange(length) / decay)
        ringing = signal.iirpeak(rng.uniform(*pitches), 2, fs=RATE)
        taps[start : start + length] += rng.lognormal(0, 0.8) * signal.lfilter(*ringing, burst)
    return taps / taps.std() + 0.4 * rng.normal(size=len(taps)), RATE


def altered(birds, weather):
    """Later parts of the clips, which had no part in any choice; then synthetic howls and drops."""
    high_pass = signal.butter(4, 200, "high", fs=RATE, output="sos")
    resonance = signal.iirpeak(150, 5, fs=RATE)
    changes = {
        "the next 30 s": lambda later: (later, RATE),
        "those backwards": lambda later: (later[::-1], RATE),
        "at twice the speed": lambda later: (later, 2 * RATE),
        "at half the speed": lambda later: (later, RATE // 2),
        "high-passed at 200 Hz": lambda later: (signal.sosfilt(high_pass, later), RATE),
        "with a resonance at 150 Hz": lambda later: (
            later + 8 * signal.lfilter(*resonance, later),
            RATE,
        ),
    }
    later = {name: samples[30 * RATE :] for name, (samples, _) in weather.items()}
    rows = []
    for title, change in changes.items():
        clips = {name: change(samples) for name, samples in later.items()}
        rows.append(row(title, scenes.gains_by_weather(ours, birds, clips).values()))

    other_calls = {
        "male kiwi": scenes.bout(scenes.calls()["kiwi_male"]),
        "female kiwi": scenes.bout(scenes.calls()["kiwi_female"]),
        "hoot": (birds["bittern"][0], round(2.5 * RATE)),
    }
    clips = {name: (samples, RATE) for name, samples in later.items()}
    gains = scenes.gains_by_weather(ours, other_calls, clips)
    rows.append(row("the next 30 s, with three other calls", gains.values()))
    print_table(["SI-SDR improvement, dB", *weather, "mean"], rows)

    synthetic = {
        "howl, 350 Hz, Q 6": howl(350, 6, seed=11),
        "howl, 550 Hz, Q 12": howl(550, 12, seed=12),
        "howl, 800 Hz, Q 25": howl(800, 25, seed=13),
        "5 drops a second": drops(5, (1000, 5000), seed=14),
        "50 drops a second": drops(50, (400, 3000), seed=15),
    }
    main(birds, synthetic)


def sample(birds, weather):
    """The noise sample is the 5 s that follow the noise in the mixtures."""
    leaves = weather["wind_trees"][0][: 25 * RATE]
    leaves = leaves / leaves.std()
    times = np.arange(len(leaves)) / RATE
    hum = sum(np.sin(2 * np.pi * 100 * k * times + k) / k for k in range(1, 12))
    chirps = np.sin(2 * np.pi * 4300 * times) * np.maximum(0, np.sin(3 * np.pi * times)) ** 4
    noises = {
        "rain_forest": weather["rain_forest"][0][: 25 * RATE],
        "wind_open": weather["wind_open"][0][: 25 * RATE],
        "real crickets": scenes.resample(scenes.noises()["nz_crickets"], RATE),
        "leaves and hum": leaves + hum / hum.std(),
        "leaves and chirps": leaves + chirps / chirps.std(),
    }
    columns = []
    for noise in noises.values():
        mixed, alone = noise[: -5 * RATE], noise[-5 * RATE :]
        gains = []
        for _, clean, noisy in scenes.denoising_mixtures(birds, {"wind": (mixed, RATE)}):
            # noisereduce needs its sample at the level of the noise in the recording.
            level = np.std(noisy - clean) / mixed[: len(clean)].std()
            estimates = (
                ours(noisy),
                ours(noisy, noise_sample=alone),
                theirs(noisy, y_noise=level * alone, stationary=True),
            )
            before = scenes.si_sdr(clean, noisy)
            gains.append([scenes.si_sdr(clean, estimate) - before for estimate in estimates])
        columns.append(np.mean(gains, axis=0))
    titles = "`WindDenoiser()`", "with `noise_sample`", "noisereduce, stationary, with `y_noise`"
    rows = [row(*pair) for pair in zip(titles, np.transpose(columns), strict=True)]
    print_table(["SI-SDR improvement, dB", *noises, "mean"], rows)


def elephant(birds, weather):
    """How much of the power between 10 and 250 Hz is left, in real rumbles and between them."""
    task = load_shared("labelled").tasks()["elephant"]
    rows = []
    for keep in (None, (10, 250)):
        changes = []
        for path, calls in zip(task.paths, task.calls, strict=True):
            before = scenes.resample(scenes.read(path), 2000)
            after = ours(before, sample_rate=2000, keep=keep)
            before, after = (scenes.bandpass(x, 2000, (10, 250)) ** 2 for x in (before, after))
            rumbling = np.zeros(len(before), bool)
            for start, end in zip(calls.start, calls.end, strict=True):
                rumbling[round(start * 2000) : round(end * 2000)] = True
            changes.append([after[at].sum() / before[at].sum() for at in (rumbling, ~rumbling)])
        during, between = 10 * np.log10(changes).T
        rows += [row(f"`keep={keep}`, rumbles", during), row(f"`keep={keep}`, between", between)]
    print_table(["change of power, dB", *range(1, len(task.paths) + 1), "mean"], rows)


def false_alarms(birds, weather):
    """The untrained detector's events in the whole clips, which hold no calls of these kinds."""
    clips = scenes.weather()
    hours = np.array([len(samples) / rate for samples, rate in clips.values()]) / 3600
    counts = {}
    for name, task in scenes.TASKS.items():
        detector = make_detector(
            task.band,
            sample_rate=task.sample_rate,
            window=task.window,
            max_duration=task.max_duration,
        )
        X = list(clips.values())
        counts[name] = [len(events) for events in detector.fit(X).predict(X)]
    counts["mean"] = np.mean(list(counts.values()), axis=0)
    rows = []
    for name, own in counts.items():
        rows.append([name, *(f"{count:g}" for count in own), f"{sum(own) / hours.sum():.0f}"])
    print_table([f"events in {60 * hours.sum():.1f} min", *clips, "an hour"], rows)


if __name__ == "__main__":
    parts = main, altered, sample, elephant, false_alarms
    by_name = {part.__name__: part for part in parts}
    references, clips = at_rate(scenes.birds()), at_rate(scenes.weather())
    for name in sys.argv[1:] or by_name:
        by_name[name](references, clips)
