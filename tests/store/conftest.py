import warnings

import numpy as np
import pytest
import soundfile

from skwind import make_detector
from skwind.batch import detect_files
from skwind.report import count_activity
from skwind.review import Review

RATE = 4000


class Project:
    """Cards of recordings with tones at known times, and one results folder for them all."""

    rate = RATE

    def __init__(self, folder):
        self.folder, self.cards, self.out = folder, folder / "cards", folder / "out"

    @staticmethod
    def sound(seed, calls=(2, 5, 8), seconds=10, length=0.5, pitch=700):
        """The old results folders were made from these very samples, so they must not change."""
        samples = np.random.RandomState(seed).normal(0, 100, int(seconds * RATE))
        times = np.arange(int(length * RATE)) / RATE
        tone = 1000 * np.sin(2 * np.pi * pitch * times) * np.hanning(len(times)) ** 0.2
        for start in calls:
            samples[round(start * RATE) :][: len(tone)] += tone
        return samples.round().astype("<i2")

    def write(self, name, samples, subtype=None):
        path = self.cards / name
        path.parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(path, samples, RATE, subtype)
        return path

    def add(self, name, seed, *arguments, **options):
        return self.write(name, self.sound(seed, *arguments, **options))

    def detect(self, paths=None, band=(625, 875), channel=0, max_gap=None, **options):
        model = make_detector(band, sample_rate=RATE)
        model[0].set_params(channel=channel)
        model[-1].set_params(max_gap=max_gap)
        return detect_files(
            model.fit([np.zeros((99, 2))]), paths or self.cards, self.out, **options
        )

    def review(self, **options):
        return Review(self.out, **options)

    def totals(self, column="events", by="label"):
        with warnings.catch_warnings(action="ignore"):
            table = count_activity(self.out, by="recorder")
        return table.groupby(by)[column].sum().to_dict()


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="session")
def new_project(tmp_path_factory):
    return lambda: Project(tmp_path_factory.mktemp("project"))
