"""The sample is stratified, and the count's interval holds the truth however else one reviewed."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, special

from skwind.report import count_activity
from skwind.review import Review
from skwind.review._probit import ProbitPosterior
from skwind.review._stratified_sample import sample_places

pytestmark = pytest.mark.filterwarnings("ignore:The noise is unknown")


@pytest.fixture
def survey(tmp_path):
    """Write a run of one recorder on eight nights, with these events, and open its review."""

    def survey(scores, nights=None, wind=0.0, label="owl"):
        names = np.array([f"ridge_2024030{night}_220000.wav" for night in range(1, 9)])
        times = [f"2024-03-0{night}T22:00:00" for night in range(1, 9)]
        files = {"file": names, "status": "ok", "duration": 3600, "start_time": times}
        pd.DataFrame(files | {"wind_db": wind}).to_csv(tmp_path / "files.csv", index=False)
        starts = 1 + 2.0 * np.arange(len(scores))
        nights = np.arange(len(scores)) % 8 if nights is None else nights
        events = {"file": names[nights], "start": starts, "end": starts + 1, "low": 1, "high": 2}
        events |= {"score": scores, "label": label, "time": ""}
        pd.DataFrame(events).to_csv(tmp_path / "detections.csv", index=False)
        return Review(tmp_path, tmp_path)

    return survey


def judge(review, is_call, count, order="sample", **filters):
    rows = review.select(order=order, **filters).index[:count]
    review.accept(rows[is_call[rows]])
    review.reject(rows[~is_call[rows]])


def half_false(seed=0):
    rng = np.random.default_rng(seed)
    is_call = rng.permutation(460) < 230
    return rng.normal(14 + 6 * is_call, 5), is_call


def test_the_posterior_and_its_evidence_agree_with_importance_sampling():
    rng = np.random.default_rng(0)
    design = np.column_stack([np.ones(25), rng.normal(size=25), rng.uniform(size=25) < 0.2])
    outcomes = design @ [0.8, 1, -1] + rng.normal(size=25) > 0
    scales = np.array([1.5, 1, 0.7])
    weights = rng.normal(0, scales, (200_000, 3))
    likelihood = special.ndtr(np.where(outcomes, 1, -1) * (weights @ design.T)).prod(axis=1)

    posterior = ProbitPosterior(sparse.csr_array(design), outcomes, scales)
    draws = posterior.draw(50_000, rng)
    assert posterior.log_evidence == pytest.approx(np.log(likelihood.mean()), abs=0.03)
    np.testing.assert_allclose(draws.mean(axis=1), np.average(weights, 0, likelihood), atol=0.02)
    np.testing.assert_allclose(np.cov(draws), np.cov(weights.T, aweights=likelihood), atol=0.02)


@given(st.integers(1, 40), st.integers(0, 2**32))
def test_every_prefix_takes_evenly_from_the_tenths_of_the_scores(tenth, seed):
    rng = np.random.default_rng(seed)
    ranks = rng.permutation(10 * tenth)
    detections = pd.DataFrame(
        {"file": "a", "label": "owl", "score": ranks, "start": rng.random(len(ranks))}
    )
    detections = detections.astype({"file": "category", "label": "category"})
    places = sample_places(detections, pd.DataFrame({"file": ["a"], "fingerprint": [""]}))
    taken = np.eye(10)[ranks[np.argsort(places)] // tenth].cumsum(axis=0)
    assert np.ptp(taken, axis=1).max() <= 1


def test_the_sample_is_mostly_kept_when_the_survey_grows(survey):
    scores, _ = half_false()
    before = survey(scores[:400]).select(order="sample").index[:80]
    after = survey(scores).select(order="sample").index[:92]
    assert before.isin(after).mean() > 0.85


def test_the_count_is_close_and_the_same_in_every_table(survey):
    scores, is_call = half_false()
    review = survey(scores)
    judge(review, is_call, 80)
    (count,) = review.count().itertuples()
    assert count.events > 400
    assert 0.8 * count.calls <= count.calls_low <= 230 <= count.calls_high <= 1.2 * count.calls

    (whole,) = count_activity(review.folder, by="survey", audio=review.folder).itertuples()
    assert (whole.calls_low, whole.calls_high) == (count.calls_low, count.calls_high)
    nights = count_activity(review.folder, by="night", audio=review.folder)
    assert nights["calls"].sum() == pytest.approx(count.calls, abs=0.1)
    assert (nights["calls_low"] >= nights["accepted"]).all()
    assert (nights["calls_high"] <= nights["events"]).all()

    judge(review, is_call, int(count.more_verdicts))
    (later,) = review.count().itertuples()
    narrowing = (later.calls_high - later.calls_low) / (count.calls_high - count.calls_low)
    assert narrowing == pytest.approx(0.5, abs=0.1)


def test_calls_that_were_picked_out_by_eye_do_not_inflate_the_count(survey):
    """Giving the sample's precision to the unreviewed events would make it about 280."""
    estimates = []
    for seed in range(6):
        scores, is_call = half_false(seed)
        review = survey(scores)
        review.clear(review.select(verdict="all").index)
        review.accept(np.flatnonzero(is_call)[:200])
        judge(review, is_call, 60)
        estimates.append(review.count()["calls"].item())
    assert np.mean(estimates) == pytest.approx(230, abs=18)


def test_windy_nights_have_a_precision_of_their_own(survey):
    rng = np.random.default_rng(0)
    is_windy = np.arange(400) % 8 >= 4
    is_call = rng.random(400) < np.where(is_windy, 0.1, 0.9)
    review = survey(rng.random(400), wind=np.repeat([-70, -50], 4))
    judge(review, is_call, 60)
    nights = count_activity(review.folder, by="night", audio=review.folder)
    np.testing.assert_allclose(nights["calls"], is_call.reshape(-1, 8).sum(axis=0), atol=9)


@pytest.mark.parametrize("n_best", [0, 100])
def test_without_a_sample_the_count_is_withheld(survey, skwind, n_best):
    scores, is_call = half_false()
    review = survey(scores)
    judge(review, is_call, n_best, order="score")
    assert review.count()["calls"].isna().all()
    said = skwind("report", review.folder, "--audio", review.folder, "--examples", 0)
    assert "judge a sample" in said
    for name in ("activity.csv", "nights.csv", "totals.csv"):
        table = pd.read_csv(review.folder / name)
        assert table[["calls", "calls_low", "calls_high"]].isna().all(axis=None)
        assert set(table["withheld"]) == {"too few verdicts form a sample"}

    judge(review, is_call, int(review.count()["more_verdicts"].item()))
    assert review.count()["calls"].notna().all()


@pytest.mark.parametrize("are_calls", [False, True])
def test_a_sample_that_is_all_alike_leaves_some_doubt(survey, are_calls):
    review = survey(half_false()[0])
    judge(review, np.full(460, are_calls), 80)
    (count,) = review.count().itertuples()
    ends = np.array([count.calls_low, count.calls_high])
    nearest, farthest = sorted(abs(ends - 460 * are_calls))
    # By the rule of three, up to 3 in 80 of the other 380 may differ.
    assert nearest == 0
    assert 7 <= farthest <= 21


@pytest.mark.parametrize("is_call", [False, True])
def test_one_event_is_counted_exactly_once_it_is_judged(survey, is_call):
    review = survey([3.0])
    assert review.count()["more_verdicts"].item() == 1
    judge(review, np.array([is_call]), 1)
    whole = count_activity(review.folder, by="survey", audio=review.folder)
    for table in (review.count(), whole):
        assert table[["calls", "calls_low", "calls_high"]].to_numpy().tolist() == [[is_call] * 3]


def test_each_label_has_its_own_sample_and_least_score(survey):
    scores, is_call = half_false()
    labels = np.where(np.arange(460) % 3, "owl", "rail")
    review = survey(scores, label=labels)
    judge(review, is_call, 40, label="owl", min_score=18)
    assert review.count()["calls"].isna().all()
    owl, rail = review.count(min_score={"Owl": 18}).itertuples()
    assert owl.calls_low <= (is_call & (labels == "owl") & (scores >= 18)).sum() <= owl.calls_high
    assert rail.events == (labels == "rail").sum()
    assert np.isnan(rail.calls)
    with pytest.raises(ValueError, match="labels are: 'owl', 'rail'"):
        review.count(min_score={"kiwi": 1})


def test_a_relabelled_detection_was_wrong(survey):
    review = survey(np.arange(100.0))
    review.accept(review.select(order="sample").index[:30], "rail")
    owl, rail = review.count().itertuples()
    assert owl.calls < 4
    assert rail.calls == 30
