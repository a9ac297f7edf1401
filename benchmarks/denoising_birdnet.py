"""Does denoising help BirdNET? ``python benchmarks/denoising_birdnet.py [VARIANT...]``.

Both the training and the test recordings are denoised, each at its own rate. A variant takes about
two minutes on one core.
"""

import hashlib
import sys
import tempfile
from pathlib import Path

import birdnet_head
import soundfile
from harness import load_shared, print_table

from skwind import WindDenoiser

labelled = load_shared("labelled")


VARIANTS = {
    "none": None,
    "default": WindDenoiser(),
    "6dB": WindDenoiser(max_attenuation=6),
}


def presence_f1(denoiser, folder):
    """A value per task, in calm and in wind."""

    def denoised(path):
        # Tasks share recordings, so copies are named by their sound, and embedded only once.
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        samples = samples[:, 0]
        copy = Path(folder, hashlib.sha256(samples.tobytes()).hexdigest() + ".wav")
        if not copy.exists():
            if denoiser is not None:
                (samples,) = denoiser.set_params(sample_rate=rate).fit_transform([samples])
            soundfile.write(copy, samples, rate, "FLOAT")
        return str(copy)

    def learn(paths, tables):
        predict = birdnet_head.learn([denoised(path) for path in paths], tables, folder)
        return lambda heard: predict([denoised(path) for path in heard])

    tasks = labelled.tasks()
    del tasks["bats"]  # BirdNET cannot hear them.
    tables = labelled.table(learn, tasks), labelled.table(learn, tasks, labelled.winds())
    return [table.presence_f1.drop("mean") for table in tables]


if __name__ == "__main__":
    for name in sys.argv[1:] or VARIANTS:
        with tempfile.TemporaryDirectory() as folder:
            calm, wind = presence_f1(VARIANTS[name], folder)
        rows = []
        for weather, scores in (("calm", calm), ("wind", wind)):
            rows.append([weather, *(f"{score:.3f}" for score in [*scores, scores.mean()])])
        print_table([f"presence F1, {name}", *calm.index, "mean"], rows)
