"""The manual's code runs, its commands and links exist, and its reference is complete."""

import pkgutil
import re
import shlex
from importlib import import_module
from pathlib import Path

import click
import matplotlib.pyplot as plt
import pandas as pd
import pytest
import soundfile

import skwind
from skwind._cli import main
from skwind.datasets import make_survey
from skwind.io import write_annotations
from skwind.metrics import event_fbeta
from skwind.review import Review

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}

# Run after a page's last block, on the page's own variables.
CLAIMS = {
    "python.md": """
assert node_search.best_score_ > 0.9
assert node_search.best_params_["detector__noisefloorregressor__target"] != Node(5, 6)
assert weak_search.best_score_ > 0.9
assert set(weak_search.best_estimator_.located_calls_["recording"]) == set(range(6))
""",
}


def blocks(name, language="python"):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", PAGES[name].read_text("utf-8"))


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name)])
def test_the_code_of_a_page_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    namespace = {}
    for number, block in enumerate(blocks(name), 1):
        exec(compile(block, f"{name}, block {number}", "exec"), namespace)
    plt.close("all")
    exec(CLAIMS.get(name, ""), namespace)


@pytest.mark.usefixtures("short_training")
def test_the_tutorial_leads_from_recordings_to_calls_per_night(skwind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("tutorial.md", "sh")).splitlines():
        program, *arguments = shlex.split(line)
        if program == "cd":
            monkeypatch.chdir(*arguments)
        elif arguments[0] == "review":  # The reader accepts two pages, and later one of the sample.
            review = Review(arguments[1])
            for order in ("sample",) if Path("whistle.json").exists() else ("score", "doubt"):
                review.accept(review.select(order=order).index[:24])
        elif arguments[0] == "train":  # A worker process would not get the short training.
            skwind(*arguments, "--jobs", 1, "--folds", 2)
        else:
            skwind(*arguments)

    nights = pd.read_csv("results/nights.csv", index_col=["night", "recorder"])
    windy, calm = nights.loc["2024-03-02"], nights.drop("2024-03-02", level="night")
    assert list(calm["rate"]) == pytest.approx([1080] * 4, rel=0.1)
    assert (windy["rate"] < 1000).all()
    assert ((nights["corrected_rate_low"] < 1080) & (nights["corrected_rate_high"] > 1080)).all()
    assert (windy["corrected_rate"] > windy["rate"]).all()


@pytest.mark.usefixtures("short_training")
def test_the_readme_leads_from_labels_and_survey_audio_to_calls(skwind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("labelled").mkdir()
    Path("recordings").mkdir()
    X, y = make_survey(6, 20, call=["whistle", "rasp"], snr=(15, 25), random_state=0)
    whistles = [calls[calls["label"] == "whistle"] for calls in y]
    for number in range(4):
        soundfile.write(f"labelled/{number}.wav", X[number], 16000, "FLOAT")
        write_annotations(whistles[number], f"labelled/{number}.csv")
    for number in (4, 5):
        soundfile.write(f"recordings/{number}.wav", X[number], 16000, "FLOAT")

    (commands,) = [block for block in blocks("README.md", "sh") if "--survey" in block]
    for line in commands.splitlines():
        skwind(*shlex.split(line)[1:], "--jobs", 1)

    events = pd.read_csv("results/detections.csv")
    found = [events[events["file"] == f"{number}.wav"] for number in (4, 5)]
    assert event_fbeta(whistles[4:], found) > 0.8
    assert Path("results/report.html").exists()


def options_of(command):
    options = main.get_command(click.Context(main), command).params
    return {flag for option in options for flag in option.opts + option.secondary_opts} | {"--help"}


@pytest.mark.parametrize("name", PAGES)
def test_commands_and_their_options_exist(name):
    text = PAGES[name].read_text("utf-8")
    commands = main.list_commands(click.Context(main))
    for command, arguments in re.findall(
        r"(?m)(?:^|`)skwind ([a-z]+)(?= -| \S+ -|`)([^`\n]*)", text
    ):
        assert command in commands
        assert set(re.findall(r" (--?[a-z][a-z-]*)", arguments)) <= options_of(command)

    # An option that is named by itself must belong to some command, or to a benchmark's script.
    every_option = set().union(*map(options_of, commands))
    if name == "benchmarks.md":
        scripts = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/**/*.py"))
        every_option |= set(re.findall(r'add_argument\(\s*"(--[a-z-]+)', scripts))
    assert set(re.findall(r"`(--[a-z][a-z-]*)", text)) <= every_option


def sections(page):
    """The text under each heading, with its subsections, by the heading's anchor."""
    text = page.read_text("utf-8")
    found = {}
    for heading in re.finditer(r"(?m)^(#+) (.*)", text):
        marks, title = heading.groups()
        anchor = re.sub(r"[^\w\- ]", "", title).lower().replace(" ", "-")
        found[anchor] = re.split(rf"(?m)^#{{1,{len(marks)}}} ", text[heading.end() :])[0]
    return found


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    prose = re.sub(r"(?ms)^```.*?^```|`[^`\n]*`", "", PAGES[name].read_text("utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = PAGES[name].parent / path if path else PAGES[name]
        assert target.exists(), link
        assert not anchor or anchor in sections(target), link


def figures(text):
    return set(re.findall(r"\d+(?:\.\d+)?", text))


def test_the_readme_gives_the_figures_of_the_benchmarks():
    benchmarks = sections(PAGES["benchmarks.md"])
    results = sections(PAGES["README.md"])["how-well-it-works"]
    rows = re.findall(r"(?m)^\|(.*?)\|(.*)", results)
    assert rows
    for task, cells in rows:
        source = re.search(r"benchmarks\.md#([\w-]+)", task)
        measured = figures(benchmarks[source[1]]) if source else set()
        # F1 is the name of a score, and no figure.
        assert figures(cells.replace("F1", "")) <= measured, task


def test_the_readme_lists_every_page():
    readme = PAGES["README.md"].read_text("utf-8")
    assert [name for name in PAGES if f"(docs/{name}" not in readme] == ["README.md"]


def test_the_architecture_page_names_every_part_and_only_files_that_exist():
    names = set(re.findall(r"`([\w./]+)`", PAGES["architecture.md"].read_text("utf-8")))
    parts = {part.name for part in pkgutil.iter_modules(skwind.__path__)} - {"__main__"}
    assert parts <= names

    folders = ("skwind", "tests", "benchmarks", "notebooks")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    for name in names:
        if re.fullmatch(r"_[a-z]+|.*\.pyi?", name):
            assert any(path.match(name) for path in paths), name


def names_in_the_reference():
    pattern = r"(?ms)^\.\. currentmodule:: (\S+)\n.*?\n\n(.*?)^```"
    for module, names in re.findall(pattern, PAGES["api.md"].read_text("utf-8")):
        yield from (f"{module}.{name}" for name in names.split())


def public_names():
    """What each module without a leading underscore exports, whether or not a page knows of it."""
    parts = [part.name for part in pkgutil.iter_modules(skwind.__path__)]
    modules = [import_module(f"skwind.{part}") for part in parts if not part.startswith("_")]
    for module in [skwind, *modules]:
        for name in module.__all__:
            if module is not skwind or name not in parts:
                yield f"{module.__name__}.{name}"


def test_the_reference_lists_exactly_the_public_names():
    assert sorted(names_in_the_reference()) == sorted(public_names())
