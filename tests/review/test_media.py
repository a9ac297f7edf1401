"""What the reviewer sees and hears."""

import io
import tracemalloc

import numpy as np
import pytest
import soundfile
from PIL import Image

from skwind.datasets import make_wind
from skwind.review import Review
from skwind.review._playback import speed_for


def with_tone(folder, rate, pitch, seconds, background=None):
    """A review of a recording that has a tone from 50% to 60% of its length."""
    time = np.arange(round(rate * seconds)) / rate
    if background is None:
        background = np.random.default_rng(0).normal(0, 0.002, len(time))
    is_on = (time > 0.5 * seconds) & (time < 0.6 * seconds)
    tone = 0.05 * np.sin(2 * np.pi * pitch * time) * is_on
    soundfile.write(folder / "a.wav", tone + background, rate, "FLOAT")
    return Review(folder)


def darkness(png):
    return 255 - np.asarray(Image.open(io.BytesIO(png)).convert("L"), float)


@pytest.mark.parametrize(
    ("rate", "pitch", "seconds"), [(500, 20, 60), (16000, 2000, 4), (384000, 45000, 0.5)]
)
def test_a_call_is_drawn_where_it_is_and_played_where_it_can_be_heard(
    tmp_path, rate, pitch, seconds
):
    review = with_tone(tmp_path, rate, pitch, seconds)
    picture = review.spectrogram("a.wav", 0, seconds, 0, 4 * pitch, size=(200, 100))
    rows, columns = np.nonzero(darkness(picture) > 220)
    assert (np.median(rows), np.median(columns)) == pytest.approx((75, 110), abs=1.5)

    speed = speed_for(0.8 * pitch, 1.2 * pitch)
    samples, played_rate = review.sound("a.wav", 0.5 * seconds, 0.6 * seconds, speed=speed)
    assert len(samples) / played_rate == pytest.approx(0.1 * seconds / speed, rel=0.01)
    heard = np.abs(np.fft.rfft(samples)).argmax() * played_rate / len(samples)
    assert heard == pytest.approx(pitch * speed, rel=0.02)
    assert 200 < heard < 8000
    assert (speed == 1) == (pitch == 2000)


def test_the_wind_is_removed_on_request(tmp_path):
    wind = make_wind(8, random_state=0)
    review = with_tone(tmp_path, 16000, 2000, 8, 0.1 * wind / wind.std())

    def share_in_tone(denoise):
        samples, rate = review.sound("a.wav", 3.5, 5.3, denoise=denoise)
        power = np.abs(np.fft.rfft(samples)) ** 2
        return power[abs(np.fft.rfftfreq(len(samples), 1 / rate) - 2000) < 20].sum() / power.sum()

    assert share_in_tone(False) < 0.3
    assert share_in_tone(True) > 0.8


def test_what_lies_outside_a_recording_is_blank_or_refused(tmp_path):
    review = with_tone(tmp_path, 8000, 1000, 2)
    picture = darkness(review.spectrogram("a.wav", -2, 2, 0, 8000, size=(100, 100)))
    assert picture[:50].max() == picture[:, :50].max() < 2 < 200 < picture.max()
    with pytest.raises(ValueError, match="lasts 2 s"):
        review.sound("a.wav", 3, 4)
    soundfile.write(tmp_path / "a.wav", np.zeros(10), 8000)
    assert darkness(review.spectrogram("a.wav", 0, 0.001)).max() < 2
    assert not review.sound("a.wav", 0, 1)[0].any()


def test_the_channel_that_was_analysed_is_the_one_played(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.sin(np.arange(8000))[:, None] * [0, 0.5], 8000)
    (tmp_path / "detections.csv").write_text("file,start,end\n")
    for channel in (0, 1):
        (tmp_path / "files.csv").write_text(f"file,channel\na.wav,{channel}")
        assert Review(tmp_path, audio=tmp_path).sound("a.wav", 0, 1)[0].any() == channel


@pytest.mark.parametrize(("end", "size"), [(100, (1, 160)), (1e9, (320, 160)), (100, (2048, 2048))])
def test_no_picture_takes_much_memory(tmp_path, end, size):
    review = with_tone(tmp_path, 48000, 12000, 100)
    tracemalloc.start()
    try:
        picture = darkness(review.spectrogram("a.wav", 0, end, size=size))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 200e6
    assert picture.sum(axis=1).argmax() == pytest.approx(size[1] / 2, abs=2)
    with pytest.raises(ValueError, match="over the limit of 4194304 pixels"):
        review.spectrogram("a.wav", 0, end, size=(4096, 4096))
