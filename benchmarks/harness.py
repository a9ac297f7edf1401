"""What the benchmarks share: their options, the tables of the docs, timing and peak memory."""

import argparse
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

DOCS = Path(__file__).resolve().parents[1] / "docs"
DOCS_IMAGES = DOCS / "images"
PAGE = DOCS / "benchmarks.md"


def table_name(function):
    """What a table is called on the command line and in the docs."""
    return function.__name__.replace("_", "-")


def make_parser(description, tables):
    """The options of a script whose ``tables`` are functions that each give a DataFrame."""
    names = [table_name(function) for function in tables]

    def known(name):
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name!r} is not one of {', '.join(names)}")
        return name

    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "tables", nargs="*", type=known, help=f"Some of {', '.join(names)}. By default, all."
    )
    parser.add_argument("--update", action="store_true", help=f"Also write them into {PAGE.name}.")
    parser.add_argument("--data", type=Path, help="The public data; or $SKWIND_SHARED/field.")
    return parser


def data_folder(options):
    """The folder of the public data sets. Stops with the reason if there is none."""
    shared = os.environ.get("SKWIND_SHARED")
    folder = options.data or (Path(shared, "field") if shared else None)
    if folder is None or not folder.is_dir():
        sys.exit(f"This needs the public data: give its folder with --data. See {PAGE}.")
    return folder.resolve()


def publish_tables(options, tables, *arguments):
    """Measure the tables that the options ask for, and print each as soon as it is ready."""
    by_name = {table_name(function): function for function in tables}
    for name in options.tables or by_name:
        header, rows = table_cells(by_name[name](*arguments))
        print(marker(name))
        print_table(header, rows)
        if options.update:
            update_page(name, markdown(header, rows))


def marker(name):
    """The line above a table in the docs."""
    return f"<!-- table: {name} -->"


def update_page(name, table, page=PAGE):
    """Replace the Markdown table that follows this name's marker."""
    old_table = re.compile(rf"(?m)^{marker(name)}\n(\|.*\n)*")
    text, count = old_table.subn(lambda _: f"{marker(name)}\n{table}", page.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{page} must have the line {marker(name)} once, above that table.")
    page.write_text(text, "utf-8")


def as_table(header, rows):
    """A DataFrame whose index is the first column."""
    return pd.DataFrame(rows, columns=header).set_index(header[0])


def with_mean(table):
    """The table, with a last row of its columns' means."""
    return pd.concat([table, table.mean().to_frame("mean").T]).rename_axis(table.index.name)


def table_cells(table):
    """A DataFrame's header and rows as text. Its index is the first column."""

    def text(value, column):
        if pd.isna(value):
            return ""
        if not isinstance(value, float):
            return str(value)
        is_coarse = any(unit in column for unit in ("an hour", "dB", "%"))
        return f"{value:z.1f}" if is_coarse else f"{value:z.2f}"

    rows = []
    for name, *values in table.itertuples():
        rows.append([name, *map(text, values, table.columns)])
    return [table.index.name or "", *table.columns], rows


def markdown(header, rows):
    def line(cells):
        return "| " + " | ".join(str(cell).replace("|", r"\|") for cell in cells) + " |\n"

    return line(header) + "|" + "---|" * len(header) + "\n" + "".join(map(line, rows))


def print_table(header, rows):
    print(markdown(header, rows), flush=True)


def best_times(*jobs, repeats=3):
    """The shortest wall time of each job, in seconds. Jobs take turns, so load hits all alike."""
    times = [[] for _ in jobs]
    for _ in range(repeats):
        for job, spent in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            spent.append(time.perf_counter() - start)
    return [min(spent) for spent in times]


def run_measured(*arguments, cwd=None):
    """Run Python with these arguments; return its wall time (s) and its peak memory (MB)."""
    start = time.perf_counter()
    # A child's peak starts from its parent's size, so a small go-between starts and measures it.
    go_between = (
        "import resource, subprocess, sys;"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    command = [sys.executable, "-c", go_between, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=cwd)
    if done.returncode:
        sys.exit(done.stderr)
    unit = 1 if sys.platform == "darwin" else 1024
    return time.perf_counter() - start, int(done.stdout) * unit / 1e6
