"""Learning from clips, and search by example: ``python benchmarks/weak_labels.py [PART...]``.

The parts are clips, birdnet and search.
"""

import sys
import tempfile
from functools import partial

import birdnet_head
import numpy as np
import soundfile
from harness import load_shared, print_frame
from joblib import Parallel, delayed

from skwind import CallRecogniser
from skwind._annotations.folds import Annotated
from skwind._annotations.tables import check_events
from skwind._audio.recordings import check_recordings
from skwind.batch._train.search_by_example import fit_matcher
from skwind.metrics import event_precision

SHOWN = 20  # events, at the top of a search's ranking
EXAMPLES = 3  # searches in each task


def from_clips(make, name, cache):
    surveys = load_shared("surveys")
    task = surveys.tasks([name])[name]
    row = {}
    for title, trimmed in (("trimmed", True), ("3 s", False)):
        scores = surveys.from_clips(partial(make, cache), task, trimmed=trimmed)
        row |= {f"{title}: {key}": value for key, value in scores.items()}
    return row


def search(name, cache):
    """Search the second half for one call of the first, with its band if it has a box."""
    labelled = load_shared("labelled")
    task = load_shared("surveys").tasks([name])[name]
    first, second = labelled.halves(task)
    paths, calls = [task.paths[i] for i in second], [task.calls[i] for i in second]
    rng = np.random.default_rng(0)

    shares = []
    for number in [i for i in first if len(task.calls[i])][:EXAMPLES]:
        call = task.calls[number].iloc[rng.integers(len(task.calls[number]))]
        samples, rate = soundfile.read(task.paths[number], always_2d=True)
        clip = samples[int(call.start * rate) : int(call.end * rate), 0], rate
        sounds = check_recordings([clip, *paths])
        tables = check_events(["call", *[None] * len(paths)])
        tables[0] = tables[0].assign(**call.filter(["low", "high"]))
        example, *survey = map(Annotated, sounds, tables)
        model = fit_matcher([example], survey, channel=0)
        events = model.predict(paths)
        least = events.to_frame()["score"].nlargest(SHOWN).min()
        shares.append(event_precision(calls, [own[own["score"] >= least] for own in events]))
    return {"right among the first 20": np.mean(shares), "calls": sum(map(len, calls))}


if __name__ == "__main__":
    parts = {
        "clips": partial(from_clips, lambda cache: CallRecogniser()),
        "birdnet": partial(from_clips, birdnet_head.FromClips),
        "search": search,
    }
    names = load_shared("surveys").FROM_CLIPS
    with tempfile.TemporaryDirectory() as cache:
        for part in sys.argv[1:] or parts:
            rows = Parallel(-1, batch_size=1)(delayed(parts[part])(name, cache) for name in names)
            print_frame(part, rows, names)
