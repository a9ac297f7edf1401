"""Random field seasons, against a model that knows each recording by the seed of its sound."""

import shutil
from itertools import count

import pandas as pd
import pytest
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from skwind.batch import drop_recordings

NAMES = st.sampled_from([f"{site}/2024030{day}_210000.wav" for site in "ab" for day in (1, 2)])
CHOICE = st.integers(0, 99)


def calls_of(seed):
    return [1, 3, 5][: 1 + seed % 3]


def seconds_of(seed):
    """Each recording has a length of its own, by which the test tells them apart."""
    return 7 + seed / 4


class Season(RuleBasedStateMachine):
    def __init__(self, project):
        super().__init__()
        self.project = project
        self.seeds = count()
        self.on_disk = {}  # the seed of each name
        self.labels = {}  # the label that each recording of the survey was last searched for
        self.analysed = set()
        self.rejected = set()

    @initialize(name=NAMES)
    def begin(self, name):
        self.add_or_replace(name)
        self.detect("", "ruru")

    @rule(name=NAMES)
    def add_or_replace(self, name):
        seed = self.on_disk[name] = next(self.seeds)
        self.project.add(name, seed, calls_of(seed), seconds_of(seed))

    @rule(source=CHOICE, name=NAMES, action=st.sampled_from(["rename", "copy", "delete"]))
    def rearrange(self, source, name, action):
        source = sorted(self.on_disk)[source % len(self.on_disk)]
        if source == name:
            return
        cards = self.project.cards
        if action != "delete":
            (cards / name).parent.mkdir(exist_ok=True)
            shutil.copy(cards / source, cards / name)
            self.on_disk[name] = self.on_disk[source]
        if action != "copy" and len(self.on_disk) > 1:
            (cards / source).unlink()
            del self.on_disk[source]

    @rule(folder=st.sampled_from(["", "a", "b"]), label=st.sampled_from(["ruru", "morepork"]))
    def detect(self, folder, label):
        seeds = [seed for name, seed in sorted(self.on_disk.items()) if name.startswith(folder)]
        if not seeds:
            return
        files = self.project.detect(self.project.cards / folder, label=label)
        for seed, reused in zip(seeds, files["reused"], strict=True):
            if seed in self.labels and (seed, label) in self.analysed:
                assert reused
        self.analysed |= {(seed, label) for seed in seeds}
        self.labels |= dict.fromkeys(seeds, label)
        self.check()

    @rule(choice=CHOICE, is_call=st.booleans())
    def review(self, choice, is_call):
        review = self.project.review()
        events = review.events()
        event = events.iloc[choice % len(events)]
        call = self.seeds_by_name()[event["file"]], round(event["start"])
        (review.accept if is_call else review.reject)(int(event.name))
        (self.rejected.discard if is_call else self.rejected.add)(call)
        self.check()

    @rule(choice=CHOICE)
    def drop(self, choice):
        if len(self.labels) > 1:
            seeds = sorted(self.seeds_by_name().items())
            _, seed = seeds[choice % len(seeds)]
            drop_recordings(self.project.out, [name for name, own in seeds if own == seed])
            del self.labels[seed]
            self.check()

    def seeds_by_name(self):
        files = pd.read_csv(self.project.out / "files.csv", index_col="file")
        return (4 * (files["duration"] - seconds_of(0))).round().astype(int).to_dict()

    def check(self):
        calls, seconds = {}, {}
        for seed, label in self.labels.items():
            kept = [start for start in calls_of(seed) if (seed, start) not in self.rejected]
            calls[label] = calls.get(label, 0) + len(kept)
            seconds[label] = seconds.get(label, 0) + seconds_of(seed)
        totals = self.project.totals(["events", "seconds"])
        assert totals == {"events": calls, "seconds": seconds}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_counts_and_effort_follow_the_model(new_project):
    run_state_machine_as_test(
        lambda: Season(new_project()),
        settings=settings(max_examples=6, stateful_step_count=20, phases=[Phase.generate]),
    )
