"""The noise level is that of the band, and the correction gives back what the noise hid."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from skwind import CallRecogniser
from skwind._detection.band_series import BandSeries
from skwind.batch._run.floor_summary import from_stored, summarise, to_stored
from skwind.report import count_activity
from skwind.report._audibility_model import GRID, Observations, on_grid, shares_by_calls
from skwind.review import Review

CALLS = np.arange(1, 118, 3.0)


def windy_survey(card, recorder="ridge", gain=1.0):
    """Two calm hours and two windy ones, with calls of the same levels."""
    for hour, wind in enumerate([0, 0, 18, 18]):
        gusts = wind + np.repeat(card.rng.uniform(-5, 5, 30), 4) * bool(wind)
        levels = card.rng.permutation(np.linspace(-3, 20, len(CALLS)))
        samples = card.sound(120, CALLS, noise_db=gusts, call_db=levels)
        card.write(f"{recorder}/20240301_2{hour}0000.wav", gain * samples)


def windy_rates(hours):
    """The raw and the corrected calls in two minutes, in the last two hours."""
    windy = hours[hours["hour"].str[11:13] >= "22"]
    return 120 * windy["events"].sum() / windy[["seconds", "audible_seconds"]].sum()


def test_the_noise_level_is_the_power_in_the_band(card):
    card.add("20240301_210000.wav", 20, [3, 9])
    card.add("20240301_220000.wav", 20, noise_db=23)
    share_of_spectrum = (875 - 625) / (card.rate / 2)
    calm = 10 * np.log10(card.noise**2 * share_of_spectrum)
    np.testing.assert_allclose(
        count_activity(card.detect())["noise_db"], [calm, calm + 23], atol=0.7
    )


def test_a_constant_rate_is_recovered_whatever_each_recorders_gain(card):
    windy_survey(card, "quiet")
    windy_survey(card, "loud", gain=10)
    for _, hours in count_activity(card.detect()).groupby("recorder"):
        raw, corrected = windy_rates(hours) / len(CALLS)
        assert raw < 0.65
        assert corrected == pytest.approx(1, abs=0.15)
        assert (hours["audible"][:2] > 0.95).all()


def test_a_real_silence_in_wind_is_not_corrected_away(card):
    windy_survey(card)
    review = Review(card.detect())
    _, constant = windy_rates(count_activity(card.results))
    in_wind = review.events().query("time > '2024-03-01T22'").index
    review.reject(in_wind.difference(in_wind[::3]))
    _, thinned = windy_rates(count_activity(card.results))
    assert thinned / constant == pytest.approx(1 / 3, abs=0.05)


@pytest.mark.usefixtures("short_training")
def test_a_recogniser_has_the_noise_of_each_labels_own_band(card):
    low, high = CALLS[:20:2], CALLS[1:20:2]
    sound = card.sound(60, low, pitch=400) + card.sound(60, high, pitch=1300)
    calls = pd.DataFrame({"start": CALLS[:20], "end": CALLS[:20] + 0.5})
    calls["label"] = ["low", "high"] * 10
    model = CallRecogniser().fit([(sound, card.rate)], [calls])

    spectrum = np.fft.rfft(card.sound(60, noise_db=40))
    spectrum[60 * 600 :] *= np.linspace(1, 0, len(spectrum) - 60 * 600) ** 30  # above 600 Hz
    card.write("20240301_210000.wav", sound)
    card.write("20240301_220000.wav", sound + np.fft.irfft(spectrum))
    hours = count_activity(card.detect(model=model)).set_index("label")
    assert list(hours.loc["low", "audible"].round(1)) == [1, 0]
    assert hours.loc["high", "audible"].min() > 0.9
    assert np.isnan(hours.loc["low", "corrected_rate"].iloc[1])


def test_without_calls_the_area_listened_to_is_given_and_nothing_is_corrected(card):
    card.add("20240301_210000.wav", 20)
    card.add("20240301_220000.wav", 20, noise_db=10)
    hours = count_activity(card.detect(label="owl"))
    calm, windy = hours["audible"]
    assert windy / calm == pytest.approx(0.1, rel=0.15)
    assert list(hours["label"]) == ["owl", "owl"]
    assert hours["corrected_rate"].isna().all()


def test_rejected_events_do_not_set_the_level_of_a_typical_call(card):
    starts = CALLS[:16]
    card.add("20240301_210000.wav", 50, starts, call_db=[0, 35] * 8)
    card.add("20240301_220000.wav", 20, noise_db=20)
    review = Review(card.detect())
    assert count_activity(card.results)["audible"][1] == pytest.approx(0.5, abs=0.1)
    review.reject(review.events().index[1::2])
    assert count_activity(card.results)["audible"][1] < 0.05


def test_a_call_keeps_its_level_when_its_box_is_moved_off_its_middle(card):
    card.add("20240301_210000.wav", 50, CALLS[:16], call_db=[0, 35] * 8)
    card.add("20240301_220000.wav", 20, noise_db=20)
    review = Review(card.detect())
    before = count_activity(card.results)["audible"]
    for event in review.events()[1::2].itertuples():
        review.move(event.Index, event.start, event.start + 0.1)
    assert list(count_activity(card.results)["audible"]) == list(before)


def test_a_drawn_call_is_not_corrected_for_twice(card):
    windy_survey(card)
    before = count_activity(card.detect()).iloc[3]
    Review(card.results).draw("ridge/20240301_230000.wav", 119, 119.5)
    after = count_activity(card.results).iloc[3]
    assert after["events"] == before["events"] + 1
    assert after["corrected_rate"] == before["corrected_rate"]


@pytest.mark.parametrize("levels", [stats.norm(15, 6), stats.uniform(0, 30), stats.expon(2, 5)])
def test_the_fit_finds_the_share_of_a_known_distribution(levels):
    """The threshold is far from the first guess, and the rate rises with the noise."""
    rng = np.random.default_rng(0)
    medians = np.linspace(0, 25, 60)
    segments = rng.choice(60, 30_000, p=(1 + medians) / (1 + medians).sum())
    noise = medians[segments] + rng.uniform(0, 8, len(segments))
    loudness = levels.rvs(len(segments), rng)
    found = loudness - noise > -12 + rng.exponential(1.7, len(segments))

    times = on_grid(medians[:, None] + np.linspace(0, 8, 200))
    seconds = np.array([np.bincount(row, minlength=len(GRID)) for row in times], float)
    calls = segments[found], on_grid(loudness[found]), on_grid(noise[found]), np.ones(found.sum())
    ((shares, *_),) = shares_by_calls(
        Observations(sparse.csr_array(seconds), *calls), [np.arange(60)], 500
    )

    at = np.array([10, 20, 30])
    expected = levels.sf(at[:, None] - 12 + stats.expon(0, 1.7).ppf(np.arange(0.5, 99) / 99))
    np.testing.assert_allclose(shares[on_grid(at)], expected.mean(axis=1), atol=0.02)


def test_a_summary_is_small_and_keeps_a_calls_level_however_the_event_was_cut():
    floor = np.full(36000, 1e-6, np.float32)
    power = floor.copy()
    power[1000:1004] += 1e-4
    series = BandSeries(1000, 2000, 0.1, power, floor, np.zeros(36000, bool))
    events = np.array([[100.0, 100.4], [99.5, 101.2]])
    text = json.dumps(to_stored([summarise(series, "call", events)]))
    (summary,) = from_stored(json.loads(text))
    assert len(text) < 2600
    np.testing.assert_allclose(summary.call_levels, 10 * np.log10(1e-4 * 0.4**0.5), atol=0.06)
    np.testing.assert_allclose(summary.noise, -60)
    assert from_stored(json.loads(text) | {"version": 2}) is None


def test_a_summary_of_version_1_still_reads():
    """Never regenerate this: it is how runs have stored a floor."""
    band = {"label": "owl", "low": 625.0, "high": 875.0, "span": 60.0, "sounding": "AACgQQ=="}
    band |= {"noise": "RP2o/Q==", "call_times": "AAAAAAAABEA="}
    band |= {"call_levels": "DP4=", "call_noise": "RP0="}
    (summary,) = from_stored({"version": 1, "bands": [band]})
    assert [values.tolist() for values in summary[4:]] == [[20], [[-70, -60]], [2.5], [-50], [-70]]


def test_the_corrected_rate_leaves_out_false_alarms_and_has_an_interval(card):
    windy_survey(card)
    review = Review(card.detect())
    (unreviewed,) = count_activity(card.results, by="survey").itertuples()
    assert np.isnan(unreviewed.corrected_rate_low)

    sample = review.select(order="sample")[:50]
    is_call = (sample["start"] // 3) % 2 == 0  # The others stand for another animal.
    review.accept(sample.index[is_call])
    review.reject(sample.index[~is_call])
    (whole,) = count_activity(card.results, by="survey").itertuples()
    assert whole.corrected_rate_low < 30 * len(CALLS[::2]) < whole.corrected_rate_high
    assert whole.corrected_rate_high < unreviewed.corrected_rate
    assert whole.withheld == ""

    review.accept(review.select(verdict="all").index)
    hours = count_activity(card.results)
    widths = (hours["corrected_rate_high"] - hours["corrected_rate_low"]) / hours["corrected_rate"]
    of_chance = np.ptp(stats.gamma(hours["calls"] + 0.5).interval(0.95), axis=0) / hours["calls"]
    np.testing.assert_allclose(widths[:2], of_chance[:2], rtol=0.06)
    assert (widths[2:] > 1.1 * of_chance[2:]).all()
