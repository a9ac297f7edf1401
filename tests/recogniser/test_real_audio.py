"""Accuracy on real recordings must not collapse. The limits are well below the benchmarks'."""

import sys
from pathlib import Path

from skwind import CallRecogniser, ConvolutionalNetwork

sys.path.insert(0, str(Path(__file__).parents[2] / "benchmarks"))

from scoring import public
from scoring.cache import Cache
from scoring.experiment import Experiment


def brief():
    return CallRecogniser(ConvolutionalNetwork(n_steps=250))


def test_a_species_that_is_common_in_the_unlabelled_audio_is_found_with_few_false_alarms(
    field, tmp_path
):
    background = tuple(half[::4] for half in public.background(field))
    piha = Experiment(public.task(field, "piha"), brief(), Cache(tmp_path), background=background)
    scores = piha.scores_in_survey("common")
    assert scores["survey F1"] > 0.65
    assert scores["false alarms an hour"] < 40


def test_trimmed_clips_teach_a_call(field, tmp_path):
    boobook = Experiment(public.task(field, "boobook"), brief(), Cache(tmp_path))
    assert boobook.scores_as_recorded("trimmed")["event F1"] > 0.55
