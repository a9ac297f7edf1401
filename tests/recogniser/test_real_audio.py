"""Accuracy on real recordings must not collapse. The limits are well below the benchmarks'."""

from skwind import CallRecogniser, ConvolutionalNetwork


def brief():
    return CallRecogniser(ConvolutionalNetwork(n_steps=250))


def test_a_species_that_is_common_in_the_unlabelled_audio_is_found_with_few_false_alarms(surveys):
    task = surveys.tasks(["piha"])["piha"]
    scores = surveys.false_alarms(brief, task, surveys.soundscapes()[::4], "common")
    assert scores["survey_f1"] > 0.65
    assert scores["alarms_per_hour"] < 40


def test_trimmed_clips_teach_a_call(surveys):
    task = surveys.tasks(["boobook"])["boobook"]
    assert surveys.from_clips(brief, task, trimmed=True)["event_f1"] > 0.55
