"""What is learnt from the rejected events of a partly checked recording."""

import numpy as np
import pandas as pd
import pytest

from skwind import make_detector
from skwind._recogniser.augmentation import Copier
from skwind._recogniser.examples import BACKGROUND, CALL, UNCHECKED
from skwind._recogniser.targets import call_kinds, make_examples

WINDOW = 0.1


@pytest.fixture(scope="module")
def examples():
    noise = np.random.default_rng(0).normal(size=100 * 16000)
    bands = make_detector(None, window=WINDOW)[:3].fit_transform([noise])
    rows = [(10, 10.4, "accepted"), (12, 12.4, "rejected"), (60, 60.4, "Rejected")]
    y = [pd.DataFrame(rows, columns=["start", "end", "verdict"])]
    return make_examples(bands, y, call_kinds(y))


def test_sound_near_a_rejected_event_is_background_unless_a_call_is_near_too(examples):
    def mark_at(time):
        return examples.recordings[0].marks[round(time / WINDOW), 0]

    assert mark_at(10.2) == CALL
    assert [mark_at(time) for time in (12.2, 16, 57, 63)] == [BACKGROUND] * 4
    assert [mark_at(time) for time in (30, 70)] == [UNCHECKED] * 2
    assert mark_at(13) != BACKGROUND


def test_rejected_events_are_copied_though_they_are_no_louder_than_the_rest(examples):
    copies = Copier(examples, np.random.default_rng(0)).of_other_sounds(40)
    times = np.array([copy.window for copy in copies]) * WINDOW
    on_rejected = (np.abs(times - 12.2) < 0.3) | (np.abs(times - 60.2) < 0.3)
    assert len(copies) == 40
    assert 20 <= on_rejected.sum() < 25
