"""What the benchmarks share: the scenes, timing, peak memory and tables."""

import os
import subprocess
import sys
import time
from importlib import import_module
from pathlib import Path

import pandas as pd

DOCS_IMAGES = Path(__file__).resolve().parents[1] / "docs" / "images"


def load_shared(name):
    """Import a module from the folder that SKWIND_SHARED names, or stop with the reason."""
    if not os.environ.get("SKWIND_SHARED"):
        print("skipped: needs real recordings; set SKWIND_SHARED to the folder of scenes.py")
        sys.exit(0)
    if os.environ["SKWIND_SHARED"] not in sys.path:
        sys.path.insert(0, os.environ["SKWIND_SHARED"])
    return import_module(name)


def load_scenes():
    """The module that mixes real calls into real weather."""
    return load_shared("scenes")


def best_times(*jobs, repeats=3):
    """The shortest wall time of each job, in seconds. Jobs take turns, so load hits all alike."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, spent in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            spent.append(time.perf_counter() - start)
    return [min(spent) for spent in times]


def run_measured(*arguments):
    """Run Python with these arguments; return its wall time (s) and its peak memory (MB)."""
    start = time.perf_counter()
    # A child's peak starts from its parent's size, so a small go-between starts and measures it.
    go_between = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", go_between, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, int(done.stdout) * unit / 1e6


def print_table(header, rows):
    """Print a Markdown table, ready for the docs."""
    for cells in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, cells)) + " |")
    print(flush=True)


def print_frame(title, rows, names):
    """Print a row of scores for each task, and their mean."""
    table = pd.DataFrame(rows, names)
    table.loc["mean"] = table.mean()
    cells = table.map(lambda value: "" if pd.isna(value) else f"{value:.3f}")
    print_table([title, *table.columns], cells.itertuples())


def are_calls(events, calls):
    """Whether each event overlaps one of the true calls. Both tables have a ``file``."""
    pairs = events.reset_index(names="event").merge(calls, on="file", suffixes=("", "_call"))
    meet = (pairs["start"] < pairs["end_call"]) & (pairs["end"] > pairs["start_call"])
    return events.index.isin(pairs["event"][meet])


def judge_sample(results, calls, verdicts, audio=None):
    """Give the first events of the sample the verdicts that the true calls imply."""
    from skwind.review import Review

    review = Review(results, audio)
    sample = review.select(order="sample")[:verdicts]
    is_call = are_calls(sample, calls)
    review.accept(sample.index[is_call])
    review.reject(sample.index[~is_call])
    return review
