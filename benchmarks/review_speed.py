"""How quickly the review page shows a large run: ``python benchmarks/review_speed.py``.

The run has 100,000 events in 500 hour-long WAV files at 48 kHz. To spare the disk, the files are
hard links to one. It needs Playwright, and Chromium on PATH.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import soundfile
from harness import print_table
from playwright.sync_api import sync_playwright

from skwind.batch._find.file_state import file_digest
from skwind.batch._store.csv_tables import FILE_COLUMNS
from skwind.batch._store.database import Store
from skwind.batch._store.outputs import Output, record_outputs
from skwind.review import Review

FILES, EVENTS, RATE, HOUR = 500, 100_000, 48_000, 3600
EARLIER_VERDICTS = 5000
PAGES = 5
READING_TIME = 2.0  # seconds on a page before it is turned, which is less than anyone needs
# True once a grid that does not start with the given event has all of its pictures.
GRID_IS_SHOWN = """(before) => {
    const cards = [...document.querySelectorAll(".card")];
    const images = cards.map((card) => card.querySelector("img"));
    return cards.length === 24 && cards[0].dataset.id !== before
        && images.every((image) => image.complete && image.naturalWidth);
}"""


def make_run(folder):
    rng = np.random.default_rng(0)
    audio, results = folder / "audio", folder / "results"
    minute = rng.normal(0, 0.05, 60 * RATE)
    with soundfile.SoundFile(folder / "hour.wav", "w", RATE, 1, "PCM_16") as sound:
        for _ in range(60):
            sound.write(minute)
    began = pd.date_range("2024-03-01", periods=FILES, freq="h")
    names = np.array([f"site{k % 10}/{when:%Y%m%d_%H%M%S}.wav" for k, when in enumerate(began)])
    for name in names:
        (audio / name).parent.mkdir(parents=True, exist_ok=True)
        os.link(folder / "hour.wav", audio / name)

    own = rng.integers(FILES, size=EVENTS)
    starts = rng.uniform(0, HOUR - 2, EVENTS).round(1)
    events = pd.DataFrame({"file": names[own], "start": starts})
    events["end"] = (starts + rng.uniform(0.3, 2, EVENTS)).round(1)
    events = events.assign(low=1500.0, high=2250.0, score=rng.lognormal(3, 1, EVENTS).round(3))
    times = began[own] + pd.to_timedelta(starts, "s")
    events = events.assign(label="call", time=np.datetime_as_string(times, "ms"))
    files = pd.DataFrame({"file": names, "status": "ok", "duration": HOUR, "channel": 0})
    files["start_time"] = np.datetime_as_string(began, "s")

    results.mkdir()
    events.sort_values(["file", "start"]).to_csv(results / "detections.csv", index=False)
    files.reindex(columns=FILE_COLUMNS).to_csv(results / "files.csv", index=False)
    # The store imports these tables, and is then read in their place.
    tables = [Output(path.name, "", "", file_digest(path)) for path in results.glob("*.csv")]
    Store(results).write(record_outputs, tables)
    Review(results, audio).set_audio(audio)
    return results


def turn_page(page):
    first = page.locator(".card").first.get_attribute("data-id")
    start = time.perf_counter()
    page.keyboard.press("n")
    page.wait_for_function(GRID_IS_SHOWN, arg=first)
    return time.perf_counter() - start


def measure(browser, results):
    """From starting the command, with a browser already open."""
    # The page's own policy forbids the evaluation by which Playwright watches it.
    page = browser.new_page(viewport={"width": 1366, "height": 680}, bypass_csp=True)
    words = [sys.executable, "-m", "skwind", "review", results, "--no-browser"]
    start = time.perf_counter()
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = re.search(r"http://\S+", server.stdout.readline())[0]
            page.goto(url)
            page.wait_for_function(GRID_IS_SHOWN, arg=None)
            first = time.perf_counter() - start
            process = psutil.Process(server.pid)
            first_cpu = sum(process.cpu_times()[:2])

            after_judging, memory = [], []
            for _ in range(PAGES):
                page.keyboard.press("Shift+R")
                time.sleep(READING_TIME)
                after_judging.append(turn_page(page))
                memory.append(process.memory_info().rss)
            at_once = [turn_page(page) for _ in range(PAGES)]
            # Removing the wind loads scikit-learn and the compiled kernels.
            with page.expect_response("**/sound.wav*", timeout=120_000):
                page.keyboard.press("w")
            with_denoiser = process.memory_info().rss
        finally:
            server.kill()
            page.close()
    seconds = (first, first_cpu, max(after_judging), np.median(at_once))
    return [*(f"{own:.2f}" for own in seconds), max(memory) // 10**6, with_denoiser // 10**6]


if __name__ == "__main__":
    if not (chromium := shutil.which("chromium")):
        sys.exit("needs Chromium on PATH")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        results = make_run(Path(folder))
        quiet = ["--disable-background-networking", "--disable-component-update"]
        browser = driver.chromium.launch(executable_path=chromium, args=quiet)
        rows = [["none", *measure(browser, results)]]
        review = Review(results)
        review.accept(review.select(order="random").index[:EARLIER_VERDICTS])
        rows.append([EARLIER_VERDICTS, *measure(browser, results)])
    header = ["earlier verdicts", "first grid (s)", "of which server CPU (s)"]
    header += ["next grid, slowest (s)", "next grid, turned at once (s)"]
    print_table([*header, "server memory (MB)", "with the denoiser (MB)"], rows)
