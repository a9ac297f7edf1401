"""False alarms in a real survey: ``python benchmarks/false_alarms.py [--birdnet] [MODE...]``.

The modes say what unlabelled audio the model is given: none, rare or common.
"""

import sys
from functools import partial
from itertools import cycle

from harness import load_shared, print_frame
from joblib import Parallel, delayed

from skwind import CallRecogniser

MODES = ("none", "rare", "common")


class Fitted:
    """Stands in for an estimator, so that one fit is scored with and without its rescoring."""

    def __init__(self, model):
        self.predict = model.predict

    def fit(self, X, y):
        return self


def rows_of(name, mode, embedding):
    surveys = load_shared("surveys")
    score = partial(
        surveys.false_alarms,
        task=surveys.tasks([name])[name],
        background=surveys.soundscapes(),
        unlabelled=mode,
    )
    models = [CallRecogniser(embedding=embedding) for _ in range(2)]
    whole = score(partial(next, iter(models)))
    whole["expected_recall"] = sum(model.expected_recall_[0] for model in models) / 2
    if embedding is None:
        return {"recogniser": whole}
    alone = score(partial(next, cycle(Fitted(model.pipeline_) for model in models)))
    return {"recogniser": alone, "with BirdNET": whole}


if __name__ == "__main__":
    embedding = "birdnet" if "--birdnet" in sys.argv else None
    names = load_shared("surveys").ABSENT
    for mode in [word for word in sys.argv[1:] if word in MODES] or MODES:
        jobs = (delayed(rows_of)(name, mode, embedding) for name in names)
        results = Parallel(-1, batch_size=1)(jobs)
        for title in results[0]:
            print_frame(f"{title}, {mode}", [result[title] for result in results], names)
