"""Known calls are left as they are: in Python, on the command line and on the review page."""

import numpy as np
import pandas as pd
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from skwind import WaveletShrinkageDenoiser, WindDenoiser, make_detector
from skwind._denoise import masking
from skwind.batch import denoise_files, detect_files
from skwind.datasets import make_survey
from skwind.review import Review

RATE = 16000
HISS = 0.05 * np.random.default_rng(0).normal(size=6 * RATE)
BOX = {"start": 2.0, "end": 2.5, "low": 1500.0, "high": 2250.0}


def change(before, after, start, end, low, high, rate=RATE):
    """The change of power within a box, in dB."""
    frames = slice(round(start * rate), round(end * rate))
    powers = []
    for sound in (before, after):
        hertz, power = signal.periodogram(sound[frames], rate, "hann", nfft=2 * rate, detrend=False)
        powers.append(power[(hertz >= low) & (hertz <= high)].sum())
    return 10 * np.log10(powers[1] / powers[0])


def protected(denoiser, sound, **box):
    return denoiser.fit_transform([sound], protect=[pd.DataFrame([box])])[0]


@pytest.fixture
def card(tmp_path):
    """Two recorders' files of the same name, which hold only hiss."""
    for site in ("north", "south"):
        (tmp_path / "card" / site).mkdir(parents=True)
        soundfile.write(tmp_path / "card" / site / "a.wav", HISS, RATE, "FLOAT")
    return tmp_path / "card"


def is_kept(path, **box):
    return change(HISS, soundfile.read(path)[0], **BOX | box) > -1


@pytest.mark.parametrize(
    "denoiser",
    [
        WindDenoiser(strength=5),
        WindDenoiser(keep=(7000, 8000)),
        WaveletShrinkageDenoiser(strength=5),
    ],
    ids=repr,
)
@settings(max_examples=8)
@given(
    start=st.floats(0, 5),
    seconds=st.floats(0.05, 1),
    low=st.floats(0, 5000),
    width=st.floats(100, 2000),
)
def test_a_box_is_untouched_and_the_rest_is_as_before(denoiser, start, seconds, low, width):
    box = {"start": start, "end": start + seconds, "low": low, "high": low + width}
    out = protected(denoiser, HISS, **box)
    assert abs(change(HISS, out, **box)) < 1
    plain = denoiser.transform([HISS])[0]
    away = np.abs(np.arange(len(HISS)) / RATE - start - seconds / 2) > seconds / 2 + 0.11
    np.testing.assert_array_equal(out[away], plain[away])
    assert change(HISS, out, start, start + seconds, 7500, 8000) < -10


def test_even_the_corners_of_a_box_are_kept():
    times = np.arange(len(HISS)) / RATE
    for pitch in (BOX["low"], BOX["high"]):
        tone = np.sin(2 * np.pi * pitch * times)
        out = protected(WindDenoiser(keep=(6000, 8000)), tone, **BOX)
        inside = (times >= BOX["start"]) & (times <= BOX["end"])
        assert np.abs(out - tone)[inside].max() < 0.1


def test_a_call_with_no_band_covers_all_frequencies_or_those_of_keep():
    times = {"start": 2.0, "end": 2.5}
    everything = protected(WindDenoiser(), HISS, **times)
    np.testing.assert_allclose(everything[33000:39000], HISS[33000:39000], atol=1e-5)
    within_keep = protected(WindDenoiser(keep=(1500, 2250)), HISS, **times, low=np.nan, high=np.nan)
    assert change(HISS, within_keep, **BOX) > -1
    assert change(HISS, within_keep, **times, low=4000, high=8000) < -40


def test_segment_edges_leave_no_trace(monkeypatch):
    sound = np.tile(HISS, 4)
    box = BOX | {"start": 7.0, "end": 16.0}
    whole = protected(WindDenoiser(), sound, **box)
    monkeypatch.setattr(masking, "_SEGMENT", 1)
    np.testing.assert_allclose(protected(WindDenoiser(), sound, **box), whole, atol=1e-5)


@pytest.mark.parametrize(
    ("protect", "message"),
    [
        (pd.DataFrame([BOX]), r"pass \[protect\]"),
        ([None, None], "protect has 2 items for 1 recordings"),
        ([pd.DataFrame([BOX | {"low": 3000}])], r"protect\[0\], row 0, runs from 3000 to 2250 Hz"),
        ([pd.DataFrame([BOX | {"low": "low"}])], "give low and high as numbers"),
    ],
)
def test_bad_boxes_are_named(protect, message):
    with pytest.raises(ValueError, match=message):
        WindDenoiser().fit_transform([HISS], protect=protect)


def test_boxes_go_to_their_own_recording_and_only_changed_copies_are_redone(card, tmp_path):
    def run(paths, out, **box):
        table = pd.DataFrame([{"file": "north/a.wav", **BOX, **box}])
        return denoise_files(WindDenoiser(), paths, tmp_path / out, protect=table)

    assert run(card, "out").protected.tolist() == [1, 0]
    assert is_kept(tmp_path / "out/north/a.wav")
    assert not is_kept(tmp_path / "out/south/a.wav")
    assert run(card, "out").reused.tolist() == [True, True]
    assert run(card, "out", end=3.0).reused.tolist() == [False, True]
    assert run(card / "north", "north").protected.tolist() == [1]
    with pytest.warns(UserWarning, match="none of the calls to protect is in these recordings"):
        assert run(card / "south", "south").protected.tolist() == [0]
    with pytest.raises(ValueError, match=r"could be those of .*north.* or .*south"):
        run(card, "out", file="a.wav")


def test_the_command_reads_annotations(card, tmp_path, skwind):
    (card / "south/a.txt").write_text("2\t2.5\truru\n\\\t1500\t2250\n")
    for number, source in enumerate((card, card / "south/a.txt")):
        out = tmp_path / str(number)
        assert "Protected 1 call." in skwind(
            "denoise", card, "-o", out, "--protect", source, "-j", 1
        )
        assert is_kept(out / "south/a.wav")
        assert not is_kept(out / "south/a.wav", low=4000, high=6000)
        assert not is_kept(out / "north/a.wav")


def test_calls_that_cannot_be_read_stop_the_command(card, tmp_path, skwind):
    def error(source):
        return skwind("denoise", card, "-o", tmp_path / "out", "--protect", source, status=2)

    assert "holds no calls to protect" in error(card)
    (card / "south/a.txt").write_text("200\t201\truru\n")
    assert "a call starts at 200 s" in error(card)
    (tmp_path / "notes.txt").write_text("It rained.\nThen it stopped.\n")
    assert "notes.txt" in error(tmp_path / "notes.txt")
    assert not (tmp_path / "out").exists()


def test_the_command_follows_a_run_and_its_review(tmp_path, skwind):
    (sound,), _ = make_survey(1, duration=20, snr=(20, 25), random_state=0)
    (tmp_path / "card").mkdir()
    soundfile.write(tmp_path / "card/a.wav", sound, RATE, "FLOAT")
    results = tmp_path / "results"
    skwind("detect", tmp_path / "card", "--band", 1500, 2250, "-o", results, "-j", 1)
    review = Review(results)
    events = review.events()
    first, second = (row[list(BOX)].to_dict() for _, row in events[:2].iterrows())
    drawn = {"start": 18.0, "end": 19.0, "low": 5000.0, "high": 6000.0}

    def kept():
        options = "--protect", results, "--keep", 100, 200, "-j", 1
        skwind("denoise", tmp_path / "card", "-o", tmp_path / "out", *options)
        out, _ = soundfile.read(tmp_path / "out/a.wav")
        return [change(sound, out, **box) > -1 for box in (first, second, drawn)]

    assert kept() == [True, True, False]
    files = denoise_files(WindDenoiser(), tmp_path / "card", tmp_path / "other", protect=results)
    assert files.protected.tolist() == [len(events)]
    review.reject(events.index[0])
    review.draw("a.wav", **drawn)
    assert kept() == [False, True, True]


def test_playback_without_wind_keeps_the_event(card):
    review = Review(card)
    box = BOX | {"start": 4.0, "end": 4.5}
    review.draw("north/a.wav", **box)
    samples, rate = review.sound("north/a.wav", 3.5, 5.5, denoise=True)
    powers = np.abs(signal.stft(samples, rate, nperseg=rate // 10)[2]) ** 2  # 10 Hz by 0.05 s
    within = powers[155:220, 11:19].mean()
    assert within > 100 * powers[155:220, 26:38].mean()
    assert within > 100 * powers[300:600, 11:19].mean()


def test_a_recording_that_is_counted_as_a_copy_is_protected_too(tmp_path):
    X, _ = make_survey(1, 12, snr=(20, 25), random_state=0)
    (tmp_path / "in").mkdir()
    for name in ("a.wav", "b.wav"):
        soundfile.write(tmp_path / "in" / name, X[0], 16000, "FLOAT")
    detect_files(make_detector((1500, 2250)).fit(X), tmp_path / "in", tmp_path / "results")
    done = denoise_files(
        WindDenoiser(), tmp_path / "in", tmp_path / "out", protect=tmp_path / "results"
    )
    assert list(done["protected"]) == [2, 2]
