"""WindDenoiser keeps faint and brief calls, and `call_retention` measures that."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from sklearn.model_selection import GridSearchCV

from skwind import WindDenoiser
from skwind.metrics import call_retention, get_scorer, get_scorer_names

RATE = 16000
STARTS = np.arange(0.5, 9.5)


def hiss(seconds=10, seed=0):
    return np.random.default_rng(seed).normal(size=seconds * RATE)


def notes(pitch, seconds, amplitude, starts=STARTS, length=10):
    """Rising notes, and their table."""
    times = np.arange(round(seconds * RATE)) / RATE
    note = signal.chirp(times, 0.95 * pitch, seconds, 1.05 * pitch) * np.hanning(len(times))
    sound = np.zeros(length * RATE)
    for start in starts:
        sound[round(start * RATE) :][: len(note)] = amplitude * note
    return sound, pd.DataFrame({"start": starts, "end": np.add(starts, seconds)})


def denoise(samples, **settings):
    return WindDenoiser(**settings).fit_transform([samples])


@pytest.fixture(scope="module")
def surveys(field):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(field.parent)
        return import_module("surveys")


@pytest.mark.parametrize("pitch", [2000, 6000])
@pytest.mark.parametrize(("seconds", "amplitude"), [(0.015, 3.0), (0.05, 1.6), (0.3, 1.3)])
def test_faint_notes_are_kept_while_the_hiss_goes(pitch, seconds, amplitude):
    sound, calls = notes(pitch, seconds, amplitude)
    (calm,) = denoise(sound + hiss())
    assert call_retention([calls], [sound + hiss()], [calm]) == 1
    assert calm[: RATE // 4].std() < 0.1


def test_naming_the_band_keeps_more_of_the_faintest_notes():
    sound, _ = notes(3000, 0.3, 0.35)
    plain, named = (denoise(sound + hiss(), keep=keep)[0] for keep in (None, (2000, 4000)))
    assert named @ sound > 1.05 * plain @ sound


def test_a_loud_click_is_spared_within_a_song_and_not_away_from_it():
    song, _ = notes(3000, 0.4, 4, starts=[2.0, 2.7])
    sound = song + hiss()
    clicks = [round(2.55 * RATE), 7 * RATE]
    for at in [*clicks, *np.arange(4 * RATE, 10 * RATE, 7001)]:
        sound[at : at + 32] += 100 * hiss(1, 1)[:32] * np.exp(-np.arange(32) / 8)
    band = signal.butter(4, (2700, 3300), "bandpass", fs=RATE, output="sos")
    before, after = (signal.sosfiltfilt(band, x) for x in (sound, *denoise(sound)))
    within, away = (
        after[at - 50 : at + 80].std() / before[at - 50 : at + 80].std() for at in clicks
    )
    assert within > 0.33
    assert away < 0.25


def test_few_real_calls_are_erased_and_the_metric_agrees_with_the_benchmark(surveys):
    erased = {}
    for name, task in surveys.tasks(surveys.BIRDS).items():
        marked = [pair for pair in zip(task.paths, task.calls, strict=True) if len(pair[1])]
        paths, calls = zip(*marked[:8], strict=True)
        rate = soundfile.info(paths[0]).samplerate
        copies = WindDenoiser(rate).fit_transform(paths)
        erased[name] = 1 - call_retention(calls, paths, copies)
        if name == "Lularb_song":
            in_turn = iter(copies)
            expected = surveys.calls_erased(lambda *_, in_turn=in_turn: next(in_turn), task)
            assert erased[name] == pytest.approx(expected)
    assert np.mean(list(erased.values())) <= 0.03
    assert max(erased.values()) <= 0.1


@given(st.lists(st.sampled_from([0, 3, 9, 11, 40]), min_size=9, max_size=9), st.booleans())
def test_retention_counts_the_calls_that_fall_by_at_most_10_db(losses, by_clean_sound):
    sound, calls = notes(3000, 0.2, 10)
    noisy = sound + hiss()
    gains = np.repeat(10 ** (-np.r_[losses, 0] / 20), RATE)
    y = [sound if by_clean_sound else calls]
    assert call_retention(y, [noisy], [gains * noisy]) == np.mean(np.array(losses) <= 10)


def test_invisible_rejected_and_unlabelled_calls_do_not_count():
    sound, calls = notes(3000, 0.2, 10, starts=[1.0, 3.0, 7.0])
    noisy = sound + hiss()
    first_kept = noisy * (np.arange(len(noisy)) < 2 * RATE)
    y = pd.concat([calls, pd.DataFrame({"start": [5.0], "end": [5.2]})])
    assert call_retention([y], [noisy], [first_kept]) == pytest.approx(1 / 3)
    judged = y.assign(verdict=["yes", "no", "yes", "yes"])
    assert call_retention([judged, None], [noisy] * 2, [first_kept, 0 * noisy]) == 0.5


def test_a_call_is_sought_within_its_own_band():
    (high, calls), (low, _) = notes(5000, 0.2, 20), notes(600, 0.2, 10)
    noisy, without_low = high + low + hiss(), high + 0.01 * hiss()
    assert call_retention([calls], [noisy], [without_low]) == 1
    assert call_retention([calls.assign(low=400, high=800)], [noisy], [without_low]) == 0
    assert call_retention([calls], [noisy], [without_low], band=(400, 800)) == 0


def test_a_long_file_is_measured_whole_and_at_the_copys_rate(tmp_path):
    sound, calls = notes(3000, 0.4, 10, starts=[5.0, 44.8, 80.0], length=90)
    noisy = 0.01 * (sound + hiss(90))
    soundfile.write(tmp_path / "a.wav", np.c_[0 * noisy, noisy], RATE)
    copy = signal.resample_poly(noisy, 1, 2)
    copy[70 * 8000 :] = 0
    share = call_retention([calls], [tmp_path / "a.wav"], [(copy, 8000)], channel=1)
    assert share == pytest.approx(2 / 3)


def test_a_search_weighs_retention_against_gain():
    clean = [notes(pitch, 0.05, 1.6)[0] + notes(1200, 0.5, 8, [1.8])[0] for pitch in (3000, 5000)]
    noisy = [sound + hiss() for sound in clean]
    scoring = {name: get_scorer(name) for name in get_scorer_names("denoising")}
    grid = {"strength": [0, 1, 100]}
    search = GridSearchCV(WindDenoiser(), grid, scoring=scoring, refit=False, cv=2)
    results = search.fit(noisy, clean).cv_results_
    untouched, usual, harsh = results["mean_test_call_retention"]
    assert untouched == usual == 1 > harsh
    assert results["mean_test_si_sdr_improvement"][:2] == pytest.approx([0, 20], abs=6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": [[]]}, "No call in y stands 8 dB above"),
        ({"y": [[[20, 21]]]}, r"starts at 20 s, but original\[0\] lasts 10 s"),
        ({"y": [np.array([[2.0, 1.0]])]}, r"y\[0\], row 0, runs from 2 to 1 s"),
        ({"y": [np.zeros(RATE)]}, r"y\[0\] lasts 1 s"),
        ({"denoised": [np.zeros(RATE)]}, r"denoised\[0\] lasts 1 s"),
        ({"denoised": [np.zeros(RATE)] * 2}, "denoised holds 2"),
        ({"original": "a.wav"}, "original must hold recordings"),
        ({"max_loss": -1}, "max_loss"),
        ({"band": (3, 1)}, "band"),
    ],
)
def test_bad_input_is_named(change, message):
    sound, calls = notes(3000, 0.2, 10)
    arguments = {"y": [calls], "original": [sound], "denoised": [sound]}
    with pytest.raises(ValueError, match=message):
        call_retention(**arguments | change)


def test_a_scorers_options_are_checked_at_once():
    with pytest.raises(ValueError, match="min_snr"):
        get_scorer("call_retention", min_snr="high")
    with pytest.raises(TypeError, match="beta"):
        get_scorer("si_sdr_improvement", beta=2)
