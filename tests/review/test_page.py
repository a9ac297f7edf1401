"""The page in a real browser."""

import os
import re
import shutil
import subprocess
import sys
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest
import soundfile

from skwind import make_detector
from skwind.batch import detect_files
from skwind.report import write_report
from skwind.review import Review, ReviewServer

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

PATIENCE = 120_000  # milliseconds; a test waits only as long as it must
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
# The command itself, but with a network that is trained briefly.
COMMAND = """
import skwind._cli, skwind
skwind.ConvolutionalNetwork.__init__.__defaults__ = (120, 1, 16)
skwind._cli.main()
"""
# Holds back what the page reads for so many milliseconds, as a busy computer does.
LATE_ANSWERS = """
const fetchAtOnce = fetch;
window.fetch = async (url, options) => {
  const response = await fetchAtOnce(url, options);
  if (!options && !url.includes("status")) await new Promise((go) => setTimeout(go, %d));
  return response;
};
"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("needs Chromium on PATH")
    expect.set_options(timeout=PATIENCE)
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def open_page(browser):
    """Open an address in a new tab. A script's error, or a request to elsewhere, fails the test."""
    context = browser.new_context(viewport={"width": 1366, "height": 680})
    context.set_default_timeout(PATIENCE)
    errors, requests = [], []
    context.on("weberror", lambda failure: errors.append(failure.error))
    context.on("request", lambda request: requests.append(request.url))

    def open_page(url, latency=0):
        page = context.new_page()
        if latency:
            page.add_init_script(LATE_ANSWERS % latency)
        page.goto(url)
        return page

    yield open_page
    context.close()
    assert not errors
    assert all(re.match(r"(blob:)?http://127\.0\.0\.1:", url) for url in requests)


@contextmanager
def command(*arguments, code="import skwind._cli; skwind._cli.main()"):
    """Run ``skwind review``, give its address, and kill it at the end."""
    words = [sys.executable, "-c", code, "review", *map(os.fspath, arguments), "--no-browser"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield re.search(r"http://\S+", process.stdout.readline())[0]
        finally:
            process.kill()


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def expect_tally(page, accepted, rejected):
    expect(page.locator("#tally")).to_contain_text(
        re.compile(f"^{accepted} accepted · {rejected} rej")
    )
    expect(page.locator("#saved")).to_have_text("Saved")


def drag(page, origin, target):
    """Between two places in the spectrogram, each as shares of its width and its height."""
    frame = page.locator("#canvas").bounding_box()
    for (across, up), button in ((origin, page.mouse.down), (target, page.mouse.up)):
        page.mouse.move(
            frame["x"] + across * frame["width"], frame["y"] + (1 - up) * frame["height"]
        )
        button()


def test_review_draw_learn_kill_and_reopen(project, review, open_page, is_whistle):
    shown = review.select(order="random")[:24]
    wanted = is_whistle(shown)
    with command(review.folder, code=COMMAND) as url:
        page = open_page(url)
        expect(page.locator(".card")).to_have_count(24)
        page.select_option("[name=order]", "random")
        expect(page.locator(".card").first).to_have_attribute("data-id", str(shown.index[0]))
        # A slip is undone, which also goes back to its event.
        press(page, "s", "u")
        expect_tally(page, 0, 0)
        press(page, *("a" if is_wanted else "r" for is_wanted in wanted))
        expect_tally(page, wanted.sum(), (~wanted).sum())
        press(page, "n")
        expect(page.locator(".card")).to_have_count(len(review.events()) - 24)

        page.click("[data-view=precision]")
        expect(page.locator("#advice")).to_contain_text(f"are {wanted.mean():.0%} right")
        expect(page.locator("#chart .interval")).to_be_visible()

        page.click("#learn")
        expect(page.locator("#ranked")).to_have_text("It has ranked 4 of 4 recordings.")
        assert float(page.locator("#held-out dd").first.inner_text()) > 0.8
        page.click("#review-ranked")
        expect(page.locator("#details")).to_contain_text("my model's score")
        remaining = is_whistle(review.select(scores="detector")).sum()
        assert is_whistle(review.select()[:remaining]).all()

        page.click("[data-view=recordings]")
        page.click("text=north/20240301_213000.wav")
        expect(page.locator("#hint")).to_contain_text("Drag")
        page.fill("#new-label", "ruru")
        drag(page, (0.2, 0.75), (0.3, 0.625))
        expect_tally(page, wanted.sum() + 1, (~wanted).sum())

    # With the server dead, a verdict must not look saved.
    page.click("[data-view=grid]")
    press(page, "r")
    expect(page.locator("#saved")).to_have_text("Not saved")
    expect(page.locator(".card.rejected")).to_have_count(0)

    with command(review.folder) as url:
        page = open_page(url)
        page.select_option("[name=verdict]", "rejected")
        expect(page.locator(".card.rejected")).to_have_count(int((~wanted).sum()))
        page.select_option("[name=verdict]", "accepted")
        expect(page.locator(".card.accepted")).to_have_count(int(wanted.sum()) + 1)
        with page.expect_download() as download:
            page.click("text=Export CSV")
        assert len(download.value.path().read_text("utf-8").splitlines()) == 1 + 25
    events = Review(review.folder).events()
    assert list(events.loc[shown.index, "verdict"] == "accepted") == list(wanted)
    (drawn,) = events.loc[events["label"] == "ruru", "start":"high"].to_numpy()
    assert drawn == pytest.approx([2, 3, 5000, 6000], rel=0.01)
    assert (project / "out" / "model-1.json").exists()


def scored(listed, scores):
    return listed(*(f"{k},{k + 0.5},100,200,{score},owl" for k, score in enumerate(scores)))


NEAR_1 = (1 - np.geomspace(0.1, 1e-8, 50)).round(6)


def test_no_precision_is_claimed_for_scores_without_a_sample(listed, open_page):
    review = scored(listed, NEAR_1)
    first = review.accept(review.select(order="random").index[:2])
    with ReviewServer(review) as server:
        page = open_page(server.url)
        expect(page.locator(".card")).to_have_count(24)
        page.click("[data-view=precision]")
        advice = page.locator("#advice")
        expect(advice).not_to_be_empty()
        assert "The precision of the 50 detections is not known" in advice.inner_text()
        assert "%" not in advice.inner_text()

        review.undo(first)
        review.accept(review.select(min_score=NEAR_1[30]).index)
        expect(advice).to_contain_text(f"{NEAR_1[30]} or more are 100% right (all were reviewed)")
        assert "says nothing of the 30 detections with a lower score" in advice.inner_text()
        assert "keep scores" not in advice.inner_text()


@pytest.mark.parametrize(
    "scores",
    [NEAR_1, np.linspace(0.99995, 0.999999, 50).round(6), np.geomspace(10.123, 3e9, 50).round(4)],
    ids=["near 1", "narrow", "unbounded"],
)
def test_scores_can_be_told_apart_and_a_threshold_keeps_what_it_says(listed, open_page, scores):
    review = scored(listed, scores)
    review.reject(range(28))
    review.accept(range(28, 50))
    with ReviewServer(review) as server:
        page = open_page(server.url)
        expect(page.locator("#no-events")).to_be_visible()
        page.select_option("[name=verdict]", "rejected")
        expect(page.locator(".card")).to_have_count(24)
        shown = np.array(page.locator(".card .score").all_inner_texts(), float)
        assert (shown <= scores[27:3:-1]).all()
        assert len(set(shown)) > 20

        page.click("[data-view=precision]")
        expect(page.locator("#chart .interval")).to_be_visible()
        marks = page.locator("#chart .mark")
        assert len(set(marks.all_text_contents())) == marks.count() >= 4
        boxes = [mark.bounding_box() for mark in marks.all()]
        assert all(a["x"] + a["width"] < b["x"] for a, b in pairwise(boxes))
        advice = page.inner_text("#advice")
    threshold, kept = re.search(r"keep scores of (\S+) or more: (\d+)", advice).groups()
    assert (scores >= float(threshold)).sum() == int(kept) == 24


def test_the_menu_of_orders_is_not_cut_off(review, open_page):
    with ReviewServer(review) as server:
        menu = open_page(server.url).locator("[name=order]")
        expect(menu).to_be_visible()
        menu.evaluate("menu => menu.style.fontSize = '16px'")  # Fonts differ between systems.
        width = menu.bounding_box()["width"]
        menu.evaluate("menu => menu.style.maxWidth = 'none'")
        assert menu.bounding_box()["width"] == width


def test_the_report_hides_no_recorder(tmp_path, browser):
    noise = np.random.default_rng(0).normal(0, 0.1, 8000)
    for site in range(24):
        soundfile.write(tmp_path / f"site{site}_20240301_210000.wav", noise, 4000)
    detector = make_detector((625, 875), sample_rate=4000).fit([noise])
    detect_files(detector, tmp_path, tmp_path / "out")
    write_report(tmp_path / "out", examples=0)
    with browser.new_page() as page:
        page.goto((tmp_path / "out" / "report.html").as_uri())
        hidden = "boxes => boxes.map(box => box.scrollHeight - box.clientHeight)"
        assert page.locator("div:has(> table)").evaluate_all(hidden) == [0, 0]


def test_two_tabs_and_text_that_looks_like_markup(review, open_page):
    label = "<img src=x onerror=alert(1)> & 'kākā'"
    with ReviewServer(review) as server:
        one, other = open_page(server.url), open_page(server.url)
        for page in (one, other):
            expect(page.locator(".card")).to_have_count(24)
        press(one, "l")
        one.fill("#label", label)
        press(one, "Enter")
        expect(other.locator(".card.accepted .label")).to_have_text(label)
        press(other, "ArrowRight", "2", "Shift+R")
        expect_tally(other, 2, 22)
        assert len(review.select(verdict="accepted", label=label)) == 2

        press(one, "u")
        expect_tally(one, 1, 22)
        assert other.locator("img[src=x]").count() == 0


def test_playing_and_moving_a_box(review, open_page):
    (event,) = review.select()[:1].itertuples()
    with ReviewServer(review) as server:
        page = open_page(server.url)
        expect(page.locator(".card img").last).to_have_js_property("naturalWidth", 320)
        page.select_option("#speed", "0.1")
        press(page, " ")
        expect(page.locator("#playing")).to_have_text("Playing, 10 times slower")
        expect(page.locator("#player")).to_have_js_property("paused", False)
        press(page, "w")
        expect(page.locator("#playing")).to_contain_text("Playing without wind")

        press(page, "Enter")
        box = page.locator(".box.selected")
        width = page.locator("#canvas").bounding_box()["width"]  # of ten seconds
        for accepted, grip in enumerate([box, box.locator("[data-time=end][data-pitch=high]")]):
            grip.hover()
            middle = grip.bounding_box()
            page.mouse.down()
            x, y = middle["x"] + middle["width"] / 2, middle["y"] + middle["height"] / 2
            page.mouse.move(x + width / 50, y)
            with page.expect_response("**/recording/events*"):
                page.mouse.up()
            expect_tally(page, 1, 0)
            moved = review.events().loc[event.Index]
            assert moved["start"] == pytest.approx(event.start + 0.2, abs=0.03)
            assert moved["end"] == pytest.approx(event.end + 0.2 * (1 + accepted), abs=0.03)
        press(page, "c")
        expect(page.locator("#problem")).to_contain_text("First accept or reject each box")
        review.reject(review.select().index)
        expect(page.locator(".box.detected")).to_have_count(0)
        press(page, "c")
        expect(page.locator(".box.checked")).to_be_visible()
        press(page, "Escape")
        expect(page.locator(".card").first).to_contain_class("accepted")


@pytest.mark.parametrize("latency", [0, 1200], ids=["at once", "slower than the page polls"])
def test_a_folder_of_recordings_opens_ready_for_drawing(project, open_page, latency):
    with command(project / "new", "--audio", project / "audio") as url:
        page = open_page(url, latency)
        expect(page.locator("#first-calls")).to_be_visible()
        page.click("#learn")
        expect(page.locator("#problem")).to_contain_text("no call has been accepted or drawn")
        page.click("[data-view=recordings]")
        page.click("text=Ōkārito [2]/20240302_213000.wav")
        for drawn in range(2):
            expect(page.locator("#hint")).to_contain_text(f"{drawn} of 5 drawn")
            drag(page, (0.1 + drawn / 2, 0.2), (0.2 + drawn / 2, 0.3))
        expect(page.locator(".box.accepted.selected")).to_contain_text("call")
        expect_tally(page, 2, 0)
        press(page, "Delete")
        expect_tally(page, 1, 0)
    assert list(Review(project / "new").events()["start"]) == pytest.approx([1], abs=0.02)
    assert not list((project / "audio").glob("*.*"))
    (project / "audio").rename(project / "disk")
    with pytest.raises(FileNotFoundError, match="--audio DIR"):
        Review(project / "new")


def test_moved_audio_is_asked_for(project, open_page):
    disk = (project / "audio").rename(project / "disk")
    with ReviewServer(Review(project / "out")) as server:
        page = open_page(server.url)
        expect(page.locator("#moved")).to_be_visible()
        page.fill("#audio-folder", f'"{disk}"')
        press(page, "Enter")
        expect(page.locator(".card img").first).to_have_js_property("naturalWidth", 320)
        expect(page.locator("#moved")).to_be_hidden()


def overflows(page):
    boxes = page.locator("html, main, #cards")
    return any(boxes.evaluate_all("boxes => boxes.map(box => box.scrollWidth > box.clientWidth)"))


def judge_page(page, review, is_whistle):
    """Judge every card by the truth, with the keys."""
    numbers = page.locator(".card").evaluate_all("cards => cards.map(card => +card.dataset.id)")
    wanted = is_whistle(review.events().loc[numbers])
    press(page, *("a" if is_wanted else "r" for is_wanted in wanted))
    expect(page.locator(".card.accepted, .card.rejected")).to_have_count(len(numbers))
    return wanted


def test_the_page_leads_from_teaching_to_a_count_and_a_history(
    review, open_page, is_whistle, skwind
):
    with ReviewServer(review) as server:
        page = open_page(server.url)
        guide = page.locator("#next-step")
        expect(guide).to_contain_text("Accept 20 more calls")
        page.click("#rename")
        page.fill("#new-name", "whistle")
        press(page, "Enter")
        expect(page.locator(".card .label").last).to_have_text("whistle")

        page.click("[data-step=measure]")
        expect(guide).to_contain_text("whistle: judge 10 more events")
        first = review.select(order="sample").index[0]
        expect(page.locator(".card").first).to_have_attribute("data-id", str(first))
        judge_page(page, review, is_whistle)
        expect(guide).to_contain_text("from 24 verdicts")
        shown = re.search(
            r"about (\d+) calls \(95% interval (\d+) to (\d+).*would halve", guide.inner_text()
        )
        calls, low, high = shown.groups()
        assert int(low) <= is_whistle(review.events()).sum() <= int(high)

        page.click("[data-step=report]")
        expect(page.locator("#counts")).to_contain_text(f"{low} to {high}")
        expect(page.locator("#report-command")).to_contain_text(str(review.folder))
        said = skwind("report", review.folder)
        assert f"about {calls} are calls (95% interval {low} to {high})" in said
        assert f"About {calls} calls" in (review.folder / "report.html").read_text("utf-8")

        review.clear(review.select(verdict="all").index)
        page.click("#review-presence")
        expect(page.locator(".card")).to_have_count(4)
        while n_left := (~judge_page(page, review, is_whistle)).sum():
            press(page, "n")
            expect(page.locator(".card:not(.accepted, .rejected)")).to_have_count(int(n_left))
        press(page, "n")
        expect(page.locator("#no-events")).to_contain_text("Every night")
    assert "4 with a call, 0 without, and 0 NA" in skwind("occupancy", review.folder)


def test_notes_reviewers_and_settings_survive_a_reload(review, open_page):
    with ReviewServer(review) as server:
        page = open_page(server.url)
        expect(page.locator(".card")).to_have_count(24)
        page.fill("#reviewer", "second shift")
        press(page, "Enter")
        page.locator(".card").first.click()
        press(page, "a", "ArrowLeft", "t")  # The verdict may still be on its way.
        page.fill("#note", "<b>faint</b> echo")
        press(page, "Enter")
        expect(page.locator(".card.accepted .noted")).to_have_text("✎")
        (verdict,) = review.verdicts()[["verdict", "reviewer", "note"]].to_numpy().tolist()
        assert verdict == ["accepted", "second shift", "<b>faint</b> echo"]

        recorder = review.verdicts()["file"].item().split("/")[0]
        page.select_option("#filters [name=recorder]", recorder)
        page.select_option("[name=verdict]", "accepted")
        page.locator("#contrast").fill("1")
        expect(page.locator(".card")).to_have_count(1)
        page.reload()
        expect(page.locator("#details")).to_contain_text("second shift  ·  “<b>faint</b> echo”")
        expect(page.locator(".card")).to_have_count(1)
        expect(page.locator("#filters [name=recorder]")).to_have_value(recorder)
        expect(page.locator("#reviewer")).to_have_value("second shift")
        assert "contrast=2" in page.locator(".card img").get_attribute("src")


@pytest.mark.parametrize("width", [700, 1400])
def test_axes_are_true_and_nothing_is_cut_off(project, open_page, width):
    name = "north ridge above the second stream crossing, by the old hut"
    shutil.move(project / "audio" / "north", project / "audio" / name)
    detect_files(
        make_detector((1500, 2250)).fit([np.zeros(99)]), project / "audio", project / "new"
    )
    review = Review(project / "new")
    (event,) = review.select(recorder=name)[:1].itertuples()
    with ReviewServer(review) as server:
        page = open_page(server.url)
        page.set_viewport_size({"width": width, "height": 800})
        menu = page.locator("#filters [name=recorder]")
        menu.select_option(name)
        card = page.locator(".card").first
        expect(card).to_have_attribute("data-id", str(event.Index))
        assert menu.bounding_box()["width"] > 5 * len(name)
        assert not overflows(page)

        def ticks(axis, side, size):
            labels = card.locator(f".{axis}-axis span").all()
            boxes = [label.bounding_box() for label in labels]
            return [label.inner_text() for label in labels], [b[side] + b[size] / 2 for b in boxes]

        box = card.locator(".extent").bounding_box()
        texts, places = ticks("pitch", "y", "height")
        pitches = [float(text.split()[0]) * (1000 if "k" in text else 1) for text in texts]
        assert np.polyval(np.polyfit(places, pitches, 1), box["y"]) == pytest.approx(
            event.high, abs=60
        )
        texts, places = ticks("time", "x", "width")
        times = [float(text.removeprefix("0:")) for text in texts]
        assert np.polyval(np.polyfit(places, times, 1), box["x"]) == pytest.approx(
            event.start, abs=0.05
        )
        for view in ("recordings", "precision", "learning"):
            page.click(f"[data-view={view}]")
            assert not overflows(page)
