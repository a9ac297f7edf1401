"""A detection history holds only what was confirmed, and its review is as short as can be."""

import numpy as np
import pytest

from skwind.report import detection_history
from skwind.review import Review


@pytest.fixture
def review(card):
    """Events grow fainter within each file. South did not record on the second night."""
    loudness = {"call_db": [20, 10, 0]}
    card.add("north/20240301_220000.wav", 12, [2, 5, 8], **loudness)
    card.add("north/20240302_030000.wav", 6)
    card.add("north/20240302_220000.wav", 12, [2, 5, 8], **loudness)
    card.add("north/20240305_220000.wav", 9, noise_db=25)
    card.add("south/20240301_220000.wav", 12, [2, 5, 8], **loudness)
    card.add("south/20240305_220000.wav", 12, [2, 5, 8], **loudness)
    return Review(card.detect())


def y_of(history):
    return history.filter(regex=r"^y\.").fillna(-1).to_numpy(int).tolist()


def test_the_review_stops_at_each_nights_first_call(review, skwind):
    is_call = np.array([1, 1, 1, 0, 1, 1, 0, 0, 0, 0, 0, 1], bool)
    rounds = []
    while len(rows := review.select(order="presence").index):
        rounds.append(sorted(rows))
        review.accept(rows[is_call[rows]])
        review.reject(rows[~is_call[rows]])
    assert rounds == [[0, 3, 6, 9], [4, 7, 10], [8, 11]]

    assert "3 with a call, 2 without, and 1 NA" in skwind("occupancy", review.folder)
    header, north, south = (review.folder / "history.csv").read_text().splitlines()
    variables = [f"{name}.{j}" for name in ("y", "effort", "audible", "night") for j in (1, 2, 3)]
    assert header.split(",") == ["site", *variables]
    assert north.startswith("north,1,1,0,0.005,0.003333,0.0025,")
    assert south.startswith("south,0,NA,1,0.003333,NA,0.003333,")
    assert south.endswith(",2024-03-01,2024-03-02,2024-03-05")
    calm, _, windy = map(float, north.split(",")[7:10])
    assert windy < 0.7 < 0.95 < calm


def test_an_unreviewed_night_is_neither_1_nor_0(review):
    review.reject([0, 3])
    review.accept(4)
    with pytest.warns(UserWarning, match="3 of 5 occasions"):
        assert y_of(detection_history(review.folder)) == [[-1, 1, 0], [-1, -1, -1]]
    with pytest.warns(UserWarning, match="2 of 5 occasions"):
        assert y_of(detection_history(review.folder, best=1))[0] == [0, 1, 0]
    with pytest.warns(UserWarning, match="2 of 4 occasions"):
        pooled = detection_history(review.folder, nights=3)
    assert y_of(pooled) == [[1, 0], [-1, -1]]
    assert list(pooled.loc[0, ["night.1", "night.2"]]) == ["2024-03-01", "2024-03-04"]


def test_it_needs_one_label_and_clock_times(card, skwind):
    card.add("a.wav", 6, [2])
    results = card.detect((625, 875), (1250, 1500), label=["owl", "wren"])
    assert "--label NAME, one of 'owl', 'wren'" in skwind("occupancy", results, status=2)
    assert "no occasions" in skwind("occupancy", results, "--label", "Owl", status=2)
