"""From recordings and labels to a fitted recogniser."""

import pickle
from copy import deepcopy

import numpy as np
import pandas as pd
import pytest
import soundfile
from matplotlib.figure import Figure
from scipy import signal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from skwind import CallRecogniser, ConvolutionalNetwork, plot
from skwind._detection import paging
from skwind._recogniser import recogniser as module
from skwind.batch import detect_files
from skwind.datasets import make_call, make_survey, make_wind
from skwind.io import load_model, save_model
from skwind.metrics import event_fbeta, event_recall
from skwind.model_selection import partly_checked
from skwind.report import count_activity


def same_events(first, second):
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame(), atol=1e-4)
    assert len(first.to_frame())


def test_it_passes_over_another_species_in_its_band(recogniser, whistles):
    X, y = whistles
    events = recogniser.predict(X[5:])
    assert event_fbeta(y[5:], events, min_iou=0.7) > 0.9
    assert list(events[0].columns) == ["start", "end", "low", "high", "score", "label"]
    assert events.to_frame()[["low", "high", "label"]].value_counts().index.tolist() == [
        (1500, 2250, "whistle")
    ]


def test_wind_and_silence_alone_give_nothing(recogniser):
    X = [make_wind(120, strength=5, random_state=7), np.zeros(50000), np.ones(3), np.zeros(0)]
    assert [len(events) for events in recogniser.predict(X)] == [0, 0, 0, 0]


def test_the_same_seed_gives_the_same_model_and_its_pipeline_can_be_refitted(quick, whistles):
    X, y = whistles
    first, second, other = (quick(5, random_state=seed).fit(X[:2], y[:2]) for seed in (1, 1, 2))
    scores = [np.asarray(model.predict_scores(X[2:3])[0]) for model in (first, second, other)]
    assert (scores[0] == scores[1]).all()
    assert (scores[0] != scores[2]).any()
    pipe = clone(first.pipeline_).fit(X[:2], y[:2])
    assert (pipe[-1].predict_scores(pipe[:-1].transform(X[2:3]))[0].scores == scores[0]).all()


def test_events_do_not_depend_on_gain_company_or_form(recogniser, whistles, tmp_path):
    sound = whistles[0][6]
    soundfile.write(tmp_path / "a.wav", sound, 16000, "FLOAT")
    expected = recogniser.predict([sound])
    for item in (sound * 300, tmp_path / "a.wav", (sound, 16000)):
        together = recogniser.predict([item, whistles[0][0]])
        together.pop()
        same_events(together, expected)
    faster = recogniser.predict([(signal.resample_poly(sound, 3, 1), 48000)])
    assert event_fbeta(expected, faster, min_iou=0.8) == 1


def test_pages_and_pieces_leave_no_trace(recogniser, whistles, monkeypatch):
    X = [np.concatenate(whistles[0] * 2)[:-123]]
    whole = recogniser.trace(X)[0]
    monkeypatch.setattr(paging, "_PAGE", 1000)
    monkeypatch.setattr(paging, "_SCORES_AT_ONCE", 1)
    paged = recogniser.trace(X, detail=False)[0]
    assert paged.scores.scores == pytest.approx(whole.scores.scores, abs=1e-4)
    assert paged.scores.duration == pytest.approx(len(X[0]) / 16000, abs=1e-9)
    pd.testing.assert_frame_equal(paged.events, whole.events, atol=1e-4)
    assert paged.bands.floor.mean() == pytest.approx(whole.bands.floor.mean(), rel=0.01)


def test_it_survives_saving_and_pickling(recogniser, whistles, tmp_path):
    save_model(recogniser, tmp_path / "model.json")
    assert "sklearn" not in (tmp_path / "model.json").read_text()
    for copy in (load_model(tmp_path / "model.json"), pickle.loads(pickle.dumps(recogniser))):
        same_events(copy.predict(whistles[0][5:]), recogniser.predict(whistles[0][5:]))


@pytest.mark.parametrize(("speed", "pitch"), [(1 / 100, 19), (24, 45000)], ids=["rumble", "bat"])
def test_the_analysis_follows_the_call(quick, whistles, speed, pitch):
    # The same samples at another rate are the same scene, lower and slower or higher and faster.
    X = [(sound, 16000 * speed) for sound in whistles[0]]
    y = [table[["start", "end"]].to_numpy() / speed for table in whistles[1]]
    model = quick().fit(X[:5], y[:5])
    events = model.predict(X[5:])
    assert event_fbeta(y[5:], events, min_iou=0.6) > 0.9
    low, high, label = events.to_frame().loc[0, ["low", "high", "label"]]
    assert pitch / 1.6 < low < pitch * 1.05 < high < pitch * 1.6
    assert label == "call"


def test_a_low_call_is_analysed_at_a_low_rate_whatever_the_recordings_rates(quick):
    X, y = make_survey(5, 24, call="boom", snr=(15, 25), random_state=0)
    rates = [48000, 8000, 48000, 16000, 44100]
    X = [(signal.resample_poly(x, rate, 16000), rate) for x, rate in zip(X, rates, strict=True)]
    model = quick().fit(X[:4], y[:4])
    assert model.pipeline_[0].sample_rate <= 1000
    assert model.score(X[4:], y[4:]) == 1
    # A plain array is at the rate of most of the training set, and not at that of the analysis.
    assert model.score([X[0][0]], y[:1]) == 1


@pytest.mark.parametrize("seed", range(4))
def test_marked_songs_are_found_in_their_band_beside_louder_unmarked_ones(seed):
    rng = np.random.default_rng(seed)
    buzz_band = signal.butter(4, (5000, 6000), "bandpass", fs=16000, output="sos")
    time = np.arange(5 * 16000) / 16000
    loudness = 1.5 * (np.abs(time - 1) < 0.5) + 5 * (np.abs(time - 3.5) < 1)
    songs = loudness * signal.sosfilt(buzz_band, rng.normal(size=(3, len(time))))
    X = list(songs + rng.normal(size=songs.shape))
    first_song = partly_checked(pd.DataFrame({"start": [0.5], "end": [1.5]}))
    model = CallRecogniser(ConvolutionalNetwork(1, 1)).fit(X, [first_song] * 3)
    assert 4500 < model.pipeline_[-1].call_bands_.mean() < 6500


def test_labels_that_overlap_in_time(quick):
    X, y = make_survey(5, 24, call="hoot", snr=(15, 25), random_state=0)
    rng = np.random.default_rng(0)
    for number, (sound, hoots) in enumerate(zip(X, y, strict=True)):
        rows = []
        for start in (hoots.start[0] + 0.1, hoots.start[2] - 0.1, hoots.end[2] + 0.3):
            trill = make_call("trill", random_state=rng.integers(99))
            at = round(start * 16000)
            sound[at : at + len(trill)] += 0.005 * trill[: len(sound) - at]
            rows.append((start, start + len(trill) / 16000, ["Trill", "trill "][len(rows) % 2]))
        y[number] = pd.concat([hoots, pd.DataFrame(rows, columns=["start", "end", "label"])])
    model = quick(200).fit(X[:4], y[:4])
    assert list(model.classes_) == ["hoot", "Trill"]
    assert model.score(X[4:], y[4:]) > 0.9
    assert model.predict_scores(X[4:])[0].to_frame().min(axis=1).max() > 0.8


def test_five_marked_calls_in_a_long_recording_are_enough(quick, monkeypatch):
    (night,), (calls,) = make_survey(1, 400, snr=(12, 22), random_state=0)
    monkeypatch.setattr(module, "_MOST_WINDOWS", 6000)  # so that only excerpts are learnt from
    marked = calls.iloc[30:35]
    model = quick(200).fit([night], [partly_checked(marked)])
    assert event_fbeta([calls], model.predict([night])) > 0.9
    # Taken as the whole truth, the same labels teach it that most calls are background.
    assert event_recall([calls], quick(1200).fit([night], [marked]).predict([night])) < 0.7


def test_accepted_and_rejected_events_are_enough(quick, two_species, whistles):
    X, y = two_species
    verdicts = [table.assign(verdict=table.label == "whistle", label="whistle") for table in y]
    model = quick().fit(X[:5], verdicts[:5])
    assert model.score(X[5:], whistles[1][5:]) > 0.9


def test_one_call_gives_a_usable_model(quick):
    X, y = make_survey(3, 6, snr=(20, 25), random_state=0)
    assert quick().fit(X[:1], y[:1]).score(X[1:], y[1:]) == 1


def test_points_among_whole_calls_are_given_the_usual_length(quick, whistles):
    X, y = whistles
    middles = (y[0].start + y[0].end) / 2
    model = quick().fit(X[:4], [y[0].assign(start=middles, end=middles), *y[1:4]])
    assert event_fbeta(y[:1], model.predict(X[:1]), min_iou=0.6) == 1


IN_KHZ = pd.DataFrame({"start": [1.0], "end": [1.7], "low": [1.5], "high": [2.2]})


@pytest.mark.parametrize(
    ("calls", "parameters", "message"),
    [
        ([], {}, "y holds none: label some"),
        (partly_checked(rejected=[(1, 2)]), {}, "y holds none"),
        ([(1, 1), (3, 3)], {}, "points in time.*from start to end"),
        ([(1, 2), (1500, 1900)], {}, r"starts at 1500 s, but X\[0\] lasts 6 s.*in seconds"),
        (IN_KHZ, {}, "in Hz"),
        (IN_KHZ.assign(verdict="perhaps"), {}, "'perhaps', which is no verdict"),
        ([(1, 2)], {"window": -1}, "window=-1"),
        ([(1, 2)], {"channel": 1}, "channel=1 does not exist"),
    ],
)
def test_bad_input_says_the_mend(calls, parameters, message):
    with pytest.raises(ValueError, match=message):
        CallRecogniser(**parameters).fit([make_wind(6, random_state=0)], [calls])


def test_calls_in_silence_or_above_a_recordings_band(recogniser):
    with pytest.raises(ValueError, match="digital silence"):
        CallRecogniser().fit([np.r_[np.zeros(48000), make_wind(3)]], [[(1, 2)]])
    with pytest.raises(ValueError, match=r"recorded at 2000 Hz.*Nyquist"):
        recogniser.predict([(make_wind(2, 2000), 2000)])


def test_its_pictures(recogniser, whistles):
    X, y = whistles
    figure = plot.overview(recogniser, X[6], y[6], figure=Figure(layout="constrained"))
    (line,) = figure.axes[2].lines
    times, scores = line.get_data()
    assert event_fbeta(y[6:7], [[(times[scores.argmax()],) * 2]]) == 2 / (len(y[6]) + 1)
    with pytest.raises(ValueError, match="predict_scores"):
        plot.window_scores(X[6])


def test_a_search_over_the_threshold_trains_once_for_each_fold(
    quick, whistles, tmp_path, monkeypatch
):
    X, y = (own[:4] for own in whistles)
    trainings = []
    learn = ConvolutionalNetwork._learn
    monkeypatch.setattr(
        ConvolutionalNetwork, "_learn", lambda *given: trainings.append(1) or learn(*given)
    )
    grid = {"threshold": [0.2, 1.0], "max_gap": [0.0, 30.0]}
    cached = GridSearchCV(quick(40, memory=tmp_path), grid, cv=2, refit=False).fit(X, y)
    assert len(trainings) == 2
    plain = GridSearchCV(quick(40), grid, cv=2, refit=False).fit(X, y)
    scores = cached.cv_results_["mean_test_score"]
    assert scores.tolist() == plain.cv_results_["mean_test_score"].tolist()
    assert len(set(scores)) > 2

    # Other sound, other labels or another setting must not get the cached model.
    trainings.clear()
    model = quick(40, memory=tmp_path).fit(X[:2], y[:2])
    assert not trainings
    model.fit([X[0], X[1] + X[2]], y[:2])
    model.fit(X[:2], [y[0], y[1][1:]])
    model.set_params(classifier__n_steps=41).fit(X[:2], y[:2])
    assert len(trainings) == 3
    save_model(model, tmp_path / "model.json")
    assert load_model(tmp_path / "model.json").memory is None


def test_a_call_across_files_counts_once_though_its_parts_stop_short(
    recogniser, whistles, tmp_path
):
    sound, calls = whistles[0][5], whistles[1][5]
    start, end = calls[["start", "end"]].iloc[0]
    middle = (start + end) / 2
    first, second = np.split(sound.copy(), [round(16000 * middle)])
    frame = recogniser.predict_scores([first])[0].window
    second[: round(16000 * 2 * frame)] = 0  # A recorder may lose the first moment of a file.
    soundfile.write(tmp_path / "20240301_210000.wav", first, 16000)
    soundfile.write(tmp_path / f"20240301_2100{round(middle):02}.wav", second, 16000)
    model = deepcopy(recogniser).set_params(threshold=0.2)
    n_found = detect_files(model, tmp_path, tmp_path / "out")["events"].sum()
    assert count_activity(tmp_path / "out")["events"].sum() == n_found - 1
