"""``skwind detect`` from start to finish: ``python benchmarks/survey_run.py [PART...]``.

The parts are models, short, many and cluster. Each figure is of the whole command, imports
included, on synthetic 16-bit WAV files that the system may still hold in its cache. Recordings are
hard links, so little disk is needed. The part "models" needs the birdnet extra.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
from harness import best_times, print_table, run_measured

from skwind import CallRecogniser, ConvolutionalNetwork, EmbeddingTransformer, make_detector
from skwind.batch import detect_files
from skwind.datasets import make_survey
from skwind.io import save_model

RATE = 48000
FILE_SECONDS = 900
CALLS_PER_MINUTE = 3
BAND = ("--band", 1500, 2250)
LARGE_SURVEY = 100_000  # hours


def fill(folder, count, seconds, rate):
    """A folder of ``count`` recordings, a hundred to a subfolder."""
    piece = min(seconds, 60)
    samples = make_survey(1, piece, rate, calls_per_minute=CALLS_PER_MINUTE, random_state=0)[0][0]
    samples = np.tile(samples / abs(samples).max() / 2, seconds // piece)
    for number in range(count):
        path = folder / f"card {number // 100}" / f"{number:05}.WAV"
        if number % 100 == 0:
            path.parent.mkdir(parents=True)
            soundfile.write(first := path, samples, rate, "PCM_16")
        else:
            os.link(first, path)
    return folder


def detect(folder, *options, resume=False):
    """The wall time (s) and peak memory (MB) of a run."""
    out = folder.with_suffix(".out")
    if not resume:
        shutil.rmtree(out, ignore_errors=True)
    return run_measured("-m", "skwind", "detect", folder, "-o", out, *options)


def trained(embedding=None):
    """A recogniser of the survey's calls. Short training gives a network of the usual size."""
    sounds, calls = make_survey(6, 30, RATE, snr=(10, 20), random_state=1)
    model = CallRecogniser(ConvolutionalNetwork(n_steps=200), embedding=embedding)
    return model.fit([(sound, RATE) for sound in sounds], calls)


def one_job_and_two(folder, hours, options):
    """A row of the table of models. The shortest runs are repeated, as chance moves them most."""
    repeats = 3 if options == BAND else 1
    runs = [[detect(folder, *options, "-j", jobs) for jobs in (1, 2)] for _ in range(repeats)]
    (one, _), (two, peak) = np.min(runs, axis=0)
    per_file = one * FILE_SECONDS / (3600 * hours)
    speeds = (f"{hours * 60 / one:.1f}", f"{hours * 60 / two:.1f}", f"{one / two:.2f}")
    return [hours, *speeds, f"{per_file:.2f}", f"{peak:.0f}"]


def models(root):
    """Hours of audio per minute, for each kind of model."""
    helped = trained("birdnet")
    # A head that did not help would be given no weight, and the network would not run.
    helped.verifier_.weights_[:] = 1
    save_model(helped, root / "helped.json")
    helped.embedding = helped.verifier_ = None
    save_model(helped, root / "alone.json")

    surveys = {hours: fill(root / f"{hours} h", 4 * hours, FILE_SECONDS, RATE) for hours in (20, 4)}
    warm_up = fill(root / "warm-up", 1, 60, RATE)
    rows = []
    for name, options, hours in (
        ("band detector", BAND, 20),
        ("recogniser", ("--model", root / "alone.json"), 20),
        ("recogniser with BirdNET", ("--model", root / "helped.json"), 4),
    ):
        detect(warm_up, *options)  # Compiles the kernels, if they are not cached.
        rows.append([name, *one_job_and_two(surveys[hours], hours, options)])

    path = next(surveys[4].rglob("*.WAV"))
    birdnet = EmbeddingTransformer("birdnet").fit([path])
    (per_file,) = best_times(partial(birdnet.embed, [path]), repeats=1)
    rows.append(["BirdNET alone", 0.25, f"{15 / per_file:.1f}", "", "", f"{per_file:.2f}", ""])
    speed = "hours a minute, --jobs"
    header = ["model", "hours", f"{speed} 1", f"{speed} 2", "ratio", "s per file", "peak MB"]
    print_table(header, rows)


def short(root):
    """A job too small to repay workers that start slowly, and a first run."""
    folder = fill(root / "short", 4, 60, RATE)
    runs = {
        "4 files of a minute, --jobs 1": partial(detect, folder, *BAND, "-j", 1),
        "the same, by default": partial(detect, folder, *BAND),
        "skwind --help": partial(python, "-m", "skwind", "--help"),
    }
    times = best_times(*runs.values(), repeats=5)
    rows = [[name, f"{seconds:.2f}"] for name, seconds in zip(runs, times, strict=True)]

    os.environ["NUMBA_CACHE_DIR"] = str(root / "empty cache")
    rows.append(["4 files, on a first run, which compiles", f"{detect(folder, *BAND)[0]:.1f}"])
    del os.environ["NUMBA_CACHE_DIR"]
    print_table(["command", "time (s)"], rows)


def python(*arguments):
    subprocess.run([sys.executable, *arguments], check=True, capture_output=True)


def many(root):
    """Whether time is in proportion to the number of files, and memory flat."""
    options = (*BAND, "-j", 1)
    runs = {
        "1,000": detect(fill(root / "few", 1_000, 5, 16000), *options),
        "10,000": detect(fill(root / "many", 10_000, 5, 16000), *options),
        "10,000, resumed": detect(root / "many", *options, resume=True),
    }
    rows = []
    for name, (seconds, peak) in runs.items():
        rows.append([name, f"{seconds:.1f}", f"{seconds / runs['1,000'][0]:.1f}", f"{peak:.0f}"])
    print_table(["files of 5 s, --jobs 1", "time (s)", "against 1,000", "peak memory (MB)"], rows)


def cluster(root):
    """How many files a second can go through a Dask scheduler, when each is almost no work."""
    from distributed import Client

    count = 1000
    folder = fill(root / "moments", count, 1, RATE)
    warm_up = fill(root / "first moments", 8, 1, RATE)
    band_detector = make_detector(BAND[1:]).fit(list(warm_up.rglob("*.WAV")))
    files = LARGE_SURVEY * 3600 / FILE_SECONDS
    rows = []
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        for name, model in (("band detector", band_detector), ("recogniser", trained())):
            detect_files(model, warm_up, root / f"first {name}", scheduler=client)
            began = time.perf_counter()
            detect_files(model, folder, root / name, scheduler=client)
            rate = count / (time.perf_counter() - began)
            rows.append([name, f"{rate:.0f}", f"{files / rate / 3600:.1f}"])
    print_table(["model", "files a second", f"hours for {files:,.0f} files"], rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (models, short, many, cluster)}
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in sys.argv[1:] or parts:
            parts[chosen](Path(scratch))
