"""What keeping the floor adds to detection, and the review and the report of a large survey.

The large survey has no audio, so the review's time is that to its first page without pictures.

    python benchmarks/report_speed.py [--recorders 100] [--keep DIR]
"""

import argparse
import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from harness import print_table, run_measured
from large_survey import write_large_survey

from skwind import __version__, make_detector
from skwind.batch._find.audio_files import SurveyFile
from skwind.batch._run.analyse_recording import LabelledModel, analyse
from skwind.batch._run.floor_summary import to_stored
from skwind.datasets import make_survey
from skwind.review import Review

VERDICTS = 2000
# What the page asks for before it can show its first grid.
OPEN_REVIEW = """
import sys
from urllib.request import ProxyHandler, build_opener
from skwind.review import Review, ReviewServer
with ReviewServer(Review(sys.argv[1])) as server:
    for route in ("overview", "events"):
        build_opener(ProxyHandler({})).open(f"{server.url}api/{route}").read()
"""
# The yardstick: no more than loading the exported table.
READ_TABLE = "import pandas, sys; pandas.read_csv(sys.argv[1])"


def least_cpu_time(job):
    times = []
    for _ in range(7):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def cost_to_detection(folder, minutes):
    """The summary's share of the time that one file takes, and its size in kB."""
    X, _ = make_survey(1, 60, random_state=0)
    path = str(folder / "night.wav")
    soundfile.write(path, np.tile(X[0], minutes), 16000, "PCM_16")
    labelled = LabelledModel(make_detector((1500, 2250)).fit(X), "call", False)
    traced = labelled.run_on(path)
    rows = list(labelled.rows(traced.events))

    def summarise():
        return json.dumps(to_stored(labelled.floor_summaries(traced, rows)))

    whole = least_cpu_time(lambda: analyse([labelled], __version__, SurveyFile(path, "", "")))
    share = least_cpu_time(summarise) / whole
    return f"{minutes} min", len(rows), f"{share:.1%}", f"{len(summarise()) / 1000:.1f}"


def measured(*arguments):
    """The wall time, the CPU time and the peak memory of a command."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    seconds, memory = run_measured(*arguments)
    return seconds, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, memory


def large_survey_rows(results):
    runs = {
        "pandas.read_csv of detections.csv": measured("-c", READ_TABLE, results / "detections.csv")
    }
    runs["review"] = measured("-c", OPEN_REVIEW, results)
    review = Review(results)
    sample = np.random.default_rng(0).choice(len(review._run.detections), VERDICTS, replace=False)
    review.accept(sample[::2])
    review.reject(sample[1::2])
    del review
    runs[f"review, with {VERDICTS:,} verdicts"] = measured("-c", OPEN_REVIEW, results)
    runs["report, with those"] = measured("-m", "skwind", "report", results, "--examples", 0)
    yardstick = next(iter(runs.values()))[1]
    for name, (seconds, cpu, memory) in runs.items():
        yield name, f"{seconds:.1f}", f"{cpu:.1f}", f"{cpu / yardstick:.2f}", f"{memory:.0f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recorders", type=int, default=100)
    parser.add_argument(
        "--keep", type=Path, help="Leave the large survey here, or use the one here."
    )
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        costs = [cost_to_detection(folder, minutes) for minutes in (1, 60)]
        print_table(("file", "events", "share of the band detector's time", "kB"), costs)

        results = options.keep or folder / "results"
        if not results.exists():
            files = write_large_survey(results, options.recorders)
            print(f"{len(files):,} recordings, {files['events'].sum():,} events\n")
        header = "command", "time (s)", "CPU time (s)", "against the first", "peak memory (MB)"
        print_table(header, list(large_survey_rows(results)))


if __name__ == "__main__":
    main()
