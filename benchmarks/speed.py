"""Time and peak memory of whole commands, and speed beside other tools in the same run.

With --baseline, each command also runs in another checkout, such as the last release, straight
after. The recordings are synthetic 16-bit WAV files, which the system holds in its cache. Run it
on an idle machine. It needs the extras `birdnet` and `bench`.
"""

import shutil
import tempfile
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pywt
import soundfile
from harness import best_times, make_parser, publish_tables, run_measured
from threadpoolctl import threadpool_limits

from skwind import (
    CallRecogniser,
    ConvolutionalNetwork,
    EmbeddingTransformer,
    WindDenoiser,
    make_detector,
)
from skwind.datasets import make_survey
from skwind.io import save_model

CHECKOUT = Path(__file__).resolve().parents[1]
RATE = 48000
CALLS_PER_MINUTE = 3
BAND = (1500, 2250)
TRAIN_OPTIONS = ("--kind", "recogniser", "--jobs", 1)
FOLDS = ("--folds", 2)  # the fewest that the command takes


def survey(n_recordings, seconds, rate, seed, calls_per_minute=CALLS_PER_MINUTE):
    """As `make_survey`, at half of full scale."""
    X, y = make_survey(
        n_recordings, seconds, rate, calls_per_minute=calls_per_minute, random_state=seed
    )
    return [samples / np.abs(samples).max() / 2 for samples in X], y


def write_survey(folder, n_files, seconds, rate=RATE):
    """Files that repeat one minute. A little noise is added, so that no two are copies."""
    folder.mkdir()
    (piece,), _ = survey(1, min(seconds, 60), rate, seed=0)
    piece = (piece * 2**15).astype(np.int16)
    rng = np.random.default_rng(0)
    for number in range(n_files):
        own = piece + rng.integers(2, size=len(piece), dtype=np.int16)
        with soundfile.SoundFile(folder / f"{number:05}.wav", "w", rate, 1, "PCM_16") as file:
            for _ in range(max(1, seconds // 60)):
                file.write(own)
    return folder


def write_labelled(folder, minutes):
    """Recordings of 30 s, each with its calls as Audacity labels."""
    folder.mkdir()
    X, y = survey(2 * minutes, 30, RATE, seed=1, calls_per_minute=10)
    for number, (samples, calls) in enumerate(zip(X, y, strict=True)):
        soundfile.write(folder / f"{number}.wav", samples, RATE, "PCM_16")
        labels = calls[["start", "end", "label"]]
        labels.to_csv(folder / f"{number}.txt", sep="\t", header=False, index=False)
    return folder


class Release:
    """Runs the command of one checkout, with its own model and output."""

    def __init__(self, checkout, folder):
        self.checkout, self.folder = Path(checkout).resolve(), folder
        if not (self.checkout / "skwind" / "__main__.py").exists():
            raise SystemExit(f"{checkout} is not a checkout of skwind: give its top folder.")
        folder.mkdir()

    def run(self, command, *arguments):
        """The wall time (s) and the peak memory (MB). MODEL stands for what `train` saved."""
        model, results = self.folder / "model.json", self.folder / "results"
        shutil.rmtree(results, ignore_errors=True)
        if command == "train":
            model.unlink(missing_ok=True)
        arguments = [model if word == "MODEL" else word for word in arguments]
        output = model if command == "train" else results
        # With -m, Python imports from the working directory first.
        return run_measured("-m", "skwind", command, *arguments, "-o", output, cwd=self.checkout)

    def warm_up(self):
        """The first run of each command compiles its kernels."""
        labelled = write_labelled(self.folder / "labelled", 1)
        self.run("detect", labelled, "--band", *BAND)
        self.run("train", labelled, *TRAIN_OPTIONS, *FOLDS)
        self.run("detect", labelled, "--model", "MODEL")
        self.run("denoise", labelled)


class Job(NamedTuple):
    hours: float | None  # of audio, where its rate is of interest
    arguments: tuple
    in_baseline: bool = True


def quick_recogniser(embedding=None):
    """Short training gives a network of the usual size."""
    X, y = survey(6, 30, RATE, seed=1, calls_per_minute=10)
    recogniser = CallRecogniser(ConvolutionalNetwork(n_steps=200), embedding=embedding)
    return recogniser.fit([(samples, RATE) for samples in X], y)


def write_birdnet_model(path):
    recogniser = quick_recogniser("birdnet")
    # A head that did not help would have no weight, and BirdNET would then not be run.
    recogniser.verifier_.weights_[:] = 1
    save_model(recogniser, path)
    return path


def make_jobs(root, scale):
    """The commands by title, in an order in which `train` comes before its model is used."""

    def scaled(count):
        return max(1, round(count * scale))

    hours, long_hours, n_short = scaled(20) / 4, scaled(4), scaled(1000)
    quarters = write_survey(root / "quarters", scaled(20), 900)
    long = write_survey(root / "long", 1, 3600 * long_hours, 16000)
    short = write_survey(root / "short", n_short, 5, 16000)
    minute = write_survey(root / "minute", 1, 60)
    labelled = write_labelled(root / "labelled", scaled(8))
    unlabelled = write_survey(root / "unlabelled", scaled(30), 60)
    birdnet = write_birdnet_model(root / "birdnet.json")

    def detect(folder, *model, jobs=1):
        return "detect", folder, *model, "--jobs", jobs

    band, model = ("--band", *BAND), ("--model", "MODEL")
    train = ("train", labelled, *TRAIN_OPTIONS)
    return {
        "band detector, one minute": Job(None, detect(minute, *band)),
        f"band detector, {hours:g} hours": Job(hours, detect(quarters, *band)),
        "band detector, two jobs": Job(hours, detect(quarters, *band, jobs=2)),
        f"one file of {long_hours} hours, 16 kHz": Job(long_hours, detect(long, *band)),
        f"{n_short} files of 5 s, 16 kHz": Job(n_short * 5 / 3600, detect(short, *band)),
        f"`train`, {scaled(8)} minutes, with 2 folds": Job(None, (*train, *FOLDS)),
        f"recogniser, {hours:g} hours": Job(hours, detect(quarters, *model)),
        "recogniser, two jobs": Job(hours, detect(quarters, *model, jobs=2)),
        "with BirdNET, two jobs": Job(
            hours, detect(quarters, "--model", birdnet, jobs=2), in_baseline=False
        ),
        f"`train`, those with `--survey` of {scaled(30)} minutes": Job(
            None, (*train, "--survey", unlabelled), in_baseline=False
        ),
        f"`denoise`, {scaled(30)} minutes": Job(
            scaled(30) / 60, ("denoise", unlabelled, "--jobs", 1)
        ),
    }


def commands(options, root):
    jobs = make_jobs(root, options.scale)
    release = Release(CHECKOUT, root / "this")
    baseline = Release(options.baseline, root / "baseline") if options.baseline else None
    if options.warm_up:
        for own in filter(None, (release, baseline)):
            own.warm_up()

    rows = []
    for job in jobs.values():
        seconds, megabytes = release.run(*job.arguments)
        row = {
            "time, s": f"{seconds:.1f}",
            "hours of audio a minute": f"{60 * job.hours / seconds:.1f}" if job.hours else "",
            "peak memory, MB": f"{megabytes:.0f}",
        }
        if baseline is not None and job.in_baseline:
            old_seconds, old_megabytes = baseline.run(*job.arguments)
            row["time over the baseline's"] = seconds / old_seconds
            row["memory over the baseline's"] = megabytes / old_megabytes
        rows.append(row)
    return pd.DataFrame(rows, list(jobs)).rename_axis("command")


def packet_transform(samples):
    pywt.WaveletPacket(samples, "dmey", "periodization", maxlevel=5).get_level(5, "freq")


def beside_other_tools(options, root):
    import noisereduce  # Nothing else here needs it.

    minutes = max(1, round(5 * options.scale))
    (path,) = write_survey(root / "one file", 1, 60 * minutes).iterdir()
    (minute,), _ = survey(1, 60, 16000, seed=0)
    samples = np.tile(minute, minutes).astype(np.float32)

    detector = make_detector((2000, 3000), window=0.5, max_duration=45).fit([samples])
    recogniser = quick_recogniser()
    birdnet = EmbeddingTransformer("birdnet").fit([path])
    pairs = {
        "band detector, against PyWavelets' packet transform alone": (
            partial(detector.predict, [samples]),
            partial(packet_transform, samples),
        ),
        "recogniser, against BirdNET's embeddings": (
            partial(recogniser.predict, [path]),
            partial(birdnet.embed, [path]),
        ),
        "`WindDenoiser`, against noisereduce": (
            partial(WindDenoiser().fit_transform, [samples]),
            partial(noisereduce.reduce_noise, samples, 16000),
        ),
    }
    rows = {}
    for title, pair in pairs.items():
        with threadpool_limits(1):
            ours, theirs = best_times(*pair, repeats=2)
        rows[title] = {
            "skwind, s": ours,
            "other, s": theirs,
            "times as fast": f"{theirs / ours:.1f}",
        }
    return pd.DataFrame(rows.values(), list(rows)).rename_axis(f"{minutes} minutes of audio")


TABLES = commands, beside_other_tools

if __name__ == "__main__":
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--baseline", metavar="CHECKOUT", help="Also give ratios to this one.")
    parser.add_argument("--scale", type=float, default=1.0, help="Multiplies the amounts of audio.")
    parser.add_argument(
        "--no-warm-up", dest="warm_up", action="store_false", help="The kernels are compiled."
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        publish_tables(options, TABLES, options, Path(scratch))
