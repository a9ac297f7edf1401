"""The denoisers' speed beside noisereduce, and the command's memory on long files."""

import tempfile
import time
from functools import partial
from pathlib import Path

import noisereduce
import numpy as np
import soundfile
from harness import print_table, run_measured
from threadpoolctl import threadpool_limits

from skwind import WaveletShrinkageDenoiser, WindDenoiser
from skwind.datasets import make_wind


def best_cpu_times(*jobs, repeats=4):
    """The least processor time of each job. Jobs take turns, so other load affects all alike."""
    times = np.empty((repeats, len(jobs)))
    for repeat, index in np.ndindex(times.shape):
        start = time.process_time()
        jobs[index]()
        times[repeat, index] = time.process_time() - start
    return times.min(axis=0)


def speed():
    rows = []
    for seconds, rate in ((10, 16000), (120, 16000), (120, 48000)):
        samples = make_wind(seconds, rate, random_state=0)
        peer, *ours = best_cpu_times(
            partial(noisereduce.reduce_noise, samples, rate),
            partial(WindDenoiser(rate).fit_transform, [samples]),
            partial(WaveletShrinkageDenoiser(rate).fit_transform, [samples]),
        )
        cells = [f"{spent:.3f} s ({peer / spent:.1f} times as fast)" for spent in ours]
        rows.append([f"{seconds} s at {rate // 1000} kHz", f"{peer:.3f} s", *cells])
    print_table(["one core", "noisereduce", "`WindDenoiser`", "shrinkage"], rows)


def memory():
    rows = []
    for minutes, rate, channels in ((10, 16000, 1), (120, 16000, 1), (5, 48000, 2), (2, 384000, 2)):
        minute = np.tile(make_wind(60, rate, random_state=0)[:, None], channels)
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "long.wav")
            with soundfile.SoundFile(path, "w", rate, channels) as file:
                for _ in range(minutes):
                    file.write(minute)
            spent, peak = run_measured("-m", "skwind", "denoise", path, "-o", Path(folder, "out"))
        name = f"{minutes} min at {rate // 1000} kHz, {'mono' if channels == 1 else 'stereo'}"
        rows.append([name, f"{spent:.0f} s", f"{peak:.0f} MB"])
    print_table(["`skwind denoise`, 16-bit WAV", "time", "peak memory"], rows)


if __name__ == "__main__":
    with threadpool_limits(1):
        speed()
    memory()
