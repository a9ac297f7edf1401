"""Bands and models share a run, each label has its threshold, and a run's gap is kept."""

import numpy as np
import pandas as pd
import pytest

from skwind.io import load_model
from skwind.review import Review
from skwind.review._candidates import join_notes

STARTS = np.arange(1, 58, 4.0)


def test_faint_peaks_do_not_join_two_calls():
    notes = [
        [0, 1, 0.9],
        [1.2, 2, 0.8],
        [2.3, 2.8, 0.02],
        [3, 4, 0.7],
        [9, 10, 0.03],
        [10.2, 11, 0.02],
    ]
    assert join_notes(np.array(notes), 0.4).tolist() == [[0, 2, 0.9], [3, 4, 0.7], [9, 11, 0.03]]


@pytest.mark.usefixtures("short_training")
def test_a_model_keeps_the_gap_of_its_run_and_runs_beside_a_band(card, skwind, tmp_path):
    owls = card.sound(60, np.r_[STARTS, STARTS + 0.8])
    card.write("20240301_220000.wav", owls + card.sound(60, STARTS + 2, pitch=1400))
    bands = ("--band", 625, 875, "--band", 1250, 1500, "--label", "owl", "--label", "wren")
    detect = ("detect", card.folder, "-j", 1, "-o")
    skwind(*detect, card.results, *bands, "--sample-rate", 4000, "--max-gap", 0.5)
    review = Review(card.results)
    review.accept(review.select().index[::2])
    review.learn(folds=0)
    model = card.results / "model-1.json"
    assert load_model(model).pipeline_[-1].max_gap == 0.5
    skwind(
        "train",
        card.results,
        "--label",
        "owl",
        "--kind",
        "band",
        "-j",
        1,
        "-o",
        tmp_path / "a.json",
    )
    assert load_model(tmp_path / "a.json")[-1].max_gap == 0.5

    def counts(name, *options):
        skwind(*detect, tmp_path / name, "--model", model, *options)
        return pd.read_csv(tmp_path / name / "detections.csv")["label"].value_counts().to_dict()

    band = ("--band", 625, 875, "--label", "note", "--sample-rate", 4000)
    assert counts("all", *band) == {"owl": 15, "wren": 15, "note": 30}
    assert counts("some", *band, "--threshold", "Wren=1", "--penalty", "note=1e9") == {"owl": 15}
    assert counts("rest", "--threshold", 1, "--threshold", "wren=0.5") == {"wren": 15}
    said = skwind(
        *detect, card.results, "--model", model, *band, "--threshold", "note=0.3", status=2
    )
    assert "applies only to 'owl', 'wren'" in said
