"""Accuracy on real recordings that people labelled: ``python benchmarks/recognition.py [PART...]``.

The parts are main, birdnet, more, others, floor and few.
"""

import sys
import tempfile
from functools import partial

import birdnet_head
import numpy as np
from harness import load_shared, print_frame
from joblib import Parallel, delayed
from sklearn.base import clone

from skwind import CallRecogniser, ConvolutionalNetwork, EmbeddingTransformer
from skwind.metrics import false_alarms_per_hour
from skwind.model_selection import partly_checked

NOT_BIRDS = ("elephant", "bats", "whale", "meerkat")
# More kinds of call in the same clips, each in only five to ten of them.
OTHERS = (
    *("Embcir_call", "Prumod_song", "Lusmeg_song", "Phofem_song", "Parcae_song"),
    *("Sylmel_song", "Pasdom_call", "Jyntor_song", "Carcar_song"),
)
SCORES = ["event F1", "presence F1", "event F1, wind", "presence F1, wind"]


def load_task(name):
    labelled = load_shared("labelled")
    if name in OTHERS:
        return labelled.read_task(labelled.FIELD / "labelled" / "nips4b", name)
    return (labelled.tasks() | labelled.more_tasks())[name]


def once(fit):
    """Fit to each half once, for both the calm and the windy test."""
    fitted = {}

    def remembered(paths, tables):
        if tuple(paths) not in fitted:
            fitted[tuple(paths)] = fit(paths, tables)
        return fitted[tuple(paths)]

    remembered.models = fitted.values()
    return remembered


def score(learn, name, wind=True):
    labelled, task = load_shared("labelled"), load_task(name)
    values = [*labelled.evaluate(learn, task).values()]
    if wind and name != "bats":
        values += labelled.evaluate(learn, task, labelled.winds()).values()
    return dict(zip(SCORES, values, strict=False))


def main_rows(name, cache):
    fit = once(lambda paths, tables: CallRecogniser().fit(paths, tables))
    row = score(lambda *half: fit(*half).predict, name)
    if name not in NOT_BIRDS:
        rain = sorted(load_shared("labelled").FIELD.glob("weather/rain*"))
        found = [model.predict(rain) for model in fit.models]
        rates = [false_alarms_per_hour([[]] * len(rain), events) for events in found]
        row["false alarms an hour in rain"] = np.mean(rates)
    return {"recogniser": row}


def birdnet_rows(name, cache):
    """The recogniser with BirdNET, and BirdNET alone."""
    embedding = EmbeddingTransformer("birdnet", memory=cache)
    fit = once(lambda paths, tables: CallRecogniser(embedding=embedding).fit(paths, tables))
    together = score(lambda *half: fit(*half).predict, name)
    rival = {}
    if name != "bats":  # Every chunk holds a call, and BirdNET hears none of them.
        rival = score(once(partial(birdnet_head.learn, memory=cache)), name)
    presence = {key: value for key, value in rival.items() if key.startswith("presence")}
    return {"with BirdNET": together, "BirdNET alone": presence}


def floor_rows(name, cache):
    def fit(paths, tables):
        analysis = CallRecogniser(ConvolutionalNetwork(1, 1)).fit(paths, tables).pipeline_
        settings = {"noisefloorregressor__method": "constant", "frameclassifier__classifier": None}
        return clone(analysis).set_params(**settings).fit(paths, tables).predict

    return {"steady levels alone": score(once(fit), name)}


def few_rows(name, cache):
    def learn(count, know_empty, paths, tables):
        rng = np.random.default_rng(0)
        chosen = rng.permutation(sum(map(len, tables))) < count
        masks = np.split(chosen, np.cumsum([len(table) for table in tables])[:-1])
        marked = [
            table if know_empty and mask.all() else partly_checked(table[mask])
            for table, mask in zip(tables, masks, strict=True)
        ]
        return CallRecogniser().fit(paths, marked).predict

    rows = {f"{count} calls": partial(learn, count, True) for count in (5, 10, 20)}
    rows["5 calls, nothing else checked"] = partial(learn, 5, False)
    return {title: score(method, name, wind=False) for title, method in rows.items()}


def report(rows_of, names):
    with tempfile.TemporaryDirectory() as cache:
        results = Parallel(-1, batch_size=1)(delayed(rows_of)(name, cache) for name in names)
    for title in results[0]:
        print_frame(title, [result[title] for result in results], names)


if __name__ == "__main__":
    tasks = list(load_shared("labelled").tasks())
    every_other_bird = [name for name in tasks if name not in NOT_BIRDS][::2]
    parts = {
        "main": (main_rows, tasks),
        "birdnet": (birdnet_rows, tasks),
        "more": (main_rows, list(load_shared("labelled").more_tasks())),
        "others": (main_rows, list(OTHERS)),
        "floor": (floor_rows, every_other_bird),
        "few": (few_rows, every_other_bird),
    }
    for part in sys.argv[1:] or parts:
        report(*parts[part])
