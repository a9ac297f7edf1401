"""Time and peak memory of the review and the report of a very large survey.

The survey has no audio, so the review's time is that to its first page without pictures.
"""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import make_parser, publish_tables, run_measured
from large_survey import write_large_survey

from skwind.review import Review

VERDICTS = 2000
# What the page asks for before it can show its first grid.
OPEN_REVIEW = """
import os, sys
from urllib.request import ProxyHandler, build_opener
from skwind.review import Review, ReviewServer
with ReviewServer(Review(sys.argv[1])) as server:
    for route in ("overview", "events"):
        build_opener(ProxyHandler({})).open(f"{server.url}api/{route}").read()
    os._exit(0)  # Stopping the server is no part of opening the review.
"""
# The baseline: no more than loading the exported table.
READ_TABLE = "import pandas, sys; pandas.read_csv(sys.argv[1])"


def add_verdicts(results):
    review = Review(results)
    n_events = int(review.files()["events"].sum())
    sample = np.random.default_rng(0).choice(n_events, VERDICTS, replace=False)
    review.accept(sample[::2])
    review.reject(sample[1::2])


def review_and_report(options, scratch):
    results = scratch / "results"
    if options.keep is None:
        write_large_survey(results, options.recorders)
    else:
        if not options.keep.exists():
            write_large_survey(options.keep, options.recorders)
        shutil.copytree(options.keep, results)

    table = results / "detections.csv"
    runs = {"`pandas.read_csv` of its events": run_measured("-c", READ_TABLE, table)}
    runs["`review`"] = run_measured("-c", OPEN_REVIEW, results)
    add_verdicts(results)
    runs[f"`review`, with {VERDICTS:,} verdicts"] = run_measured("-c", OPEN_REVIEW, results)
    runs["`report`, with those"] = run_measured("-m", "skwind", "report", results, "--examples", 0)

    rows = [(f"{seconds:.1f}", f"{megabytes:.0f}") for seconds, megabytes in runs.values()]
    return pd.DataFrame(rows, list(runs), ["time, s", "peak memory, MB"]).rename_axis("command")


TABLES = (review_and_report,)

if __name__ == "__main__":
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--recorders", type=int, default=100, help="Each has 1,000 recordings.")
    parser.add_argument("--keep", type=Path, help="Leave the survey here, or use the one here.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        publish_tables(options, TABLES, options, Path(folder))
