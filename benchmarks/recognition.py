"""The recogniser's accuracy on the public data sets: a function for each table of the docs."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import soundfile
from harness import data_folder, make_parser, publish_tables, with_mean
from joblib import Parallel, delayed
from scoring import ablations, public
from scoring.birdnet_head import BirdNETHead
from scoring.experiment import Experiment
from scoring.mixing import read_mono
from scoring.options import add_recogniser_options, make_recogniser, open_cache
from sklearn.base import clone

from skwind import EmbeddingTransformer
from skwind.batch import search_files
from skwind.metrics import event_precision

SEARCHES = 3  # for each task
TOP_EVENTS = 20  # of a search


class Runner:
    """Applies a way of scoring to the experiments on some tasks."""

    def __init__(self, options, cache):
        self.options, self.cache, self.data = options, cache, data_folder(options)
        self.recogniser = make_recogniser(options)
        embeddings = str(cache.folder / "embeddings")
        birdnet = EmbeddingTransformer("birdnet", memory=embeddings)
        self.with_birdnet = clone(self.recogniser).set_params(embedding=birdnet)
        self.birdnet_head = BirdNETHead(embeddings)

    def scores(self, score, names, estimator=None):
        """A row for each task, from ``score(experiment)``."""
        chosen = [name for name in names if name in (self.options.tasks or names)]
        if not chosen:
            raise SystemExit(f"--tasks must name one of {', '.join(names)} for this table.")
        winds, background = tuple(public.weather(self.data, "wind")), public.background(self.data)
        estimator = self.recogniser if estimator is None else estimator
        experiments = (
            Experiment(public.task(self.data, name), estimator, self.cache, winds, background)
            for name in chosen
        )
        rows = Parallel(self.options.jobs, batch_size=1)(map(delayed(score), experiments))
        table = pd.DataFrame(rows, chosen).rename_axis("task")
        if self.options.verbose:
            print(table.round(3).to_string(), end="\n\n", flush=True)
        return table

    def calm_and_windy(self, names, estimator=None):
        audible = [name for name in names if name not in public.ULTRASONIC]
        calm = self.scores(Experiment.scores_as_recorded, names, estimator)
        return calm, self.scores(Experiment.scores_in_wind, audible, estimator)

    def in_survey(self, names, training, estimator=None):
        score = partial(Experiment.scores_in_survey, training=training)
        return self.scores(score, names, estimator)


def side_by_side(first, second):
    """Cells of the form "0.81 / 0.52". Where only the first has a score, it stands alone."""
    second = second.reindex_like(first)
    cells = first.map("{:.2f}".format).where(first.notna(), "")
    return cells + second.map(" / {:.2f}".format).where(second.notna(), "")


def means(tables, title):
    """A row for each table, with its mean over the tasks."""
    rows = [table.mean() for table in tables.values()]
    return pd.DataFrame(rows, list(tables)).rename_axis(title)


def untuned(runner):
    return side_by_side(*map(with_mean, runner.calm_and_windy(public.UNTUNED)))


def tuned(runner):
    return side_by_side(*map(with_mean, runner.calm_and_windy(public.TUNED)))


def birdnet_head(runner):
    calm, windy = {}, {}
    for group, names in (("untuned", public.UNTUNED), ("tuned", public.TUNED)):
        names = [name for name in names if name not in (*public.ULTRASONIC, *public.DENSE)]
        for model, estimator in (("recogniser", None), ("BirdNET head", runner.birdnet_head)):
            row = f"{group}, {model}"
            calm[row], windy[row] = runner.calm_and_windy(names, estimator)
    table = side_by_side(means(calm, "tasks, model"), means(windy, "tasks, model"))
    return table.filter(like="presence")


def rain(runner):
    paths = public.weather(runner.data, "rain")

    def score(experiment):
        return {"false alarms an hour in rain": experiment.false_alarms_in(paths)}

    return runner.scores(score, public.CLICKS)


def survey_summary(tables):
    summary = means(tables, "unlabelled audio")
    worst = [table["survey F1"].min() for table in tables.values()]
    summary.insert(1, "in the worst task", worst)
    return summary


def survey_untuned(runner):
    trainings = {"none": "boxes", "rare": "rare"}
    tables = {row: runner.in_survey(public.SURVEY_UNTUNED, own) for row, own in trainings.items()}
    return survey_summary(tables)


def survey(runner):
    trainings = {"none": "boxes", "rare": "rare", "common": "common"}
    tables = {row: runner.in_survey(public.SURVEY_TUNED, own) for row, own in trainings.items()}
    return survey_summary(tables)


def survey_birdnet(runner):
    tables = {
        training: runner.in_survey(public.SURVEY_TUNED, training, runner.with_birdnet)
        for training in ("rare", "common")
    }
    return survey_summary(tables)


def from_clips(runner, estimator, columns):
    tables = {}
    for row, training in (("boxes", "boxes"), ("trimmed clips", "trimmed"), ("3 s clips", "3 s")):
        score = partial(Experiment.scores_as_recorded, training=training)
        tables[row] = runner.scores(score, public.FROM_CLIPS, estimator)
    return means(tables, "learnt from").filter(like=columns)


def clips(runner):
    return from_clips(runner, None, "F1")


def clips_birdnet_head(runner):
    return from_clips(runner, runner.birdnet_head, "presence")


def search_precision(experiment):
    """Search the second half for one call of the first, whose band is given if it has a box."""
    first, second = map(experiment.task.take, experiment.task.halves())
    examples = [pair for pair in zip(first.paths, first.calls, strict=True) if len(pair[1])]
    rng = np.random.default_rng(0)
    precisions = []
    for path, calls in examples[:SEARCHES]:
        call = calls.iloc[rng.integers(len(calls))]
        samples, rate = read_mono(path)
        band = (call["low"], call["high"]) if pd.notna(call.get("low")) else None
        with tempfile.TemporaryDirectory() as folder:
            example, results = Path(folder, "example.wav"), Path(folder, "results")
            clip = samples[int(call["start"] * rate) : int(call["end"] * rate)]
            soundfile.write(example, clip, rate, "FLOAT")
            search_files(example, second.paths, results, band=band)
            top = pd.read_csv(results / "detections.csv").nlargest(TOP_EVENTS, "score")
        found = [top[top["file"] == Path(path).name] for path in second.paths]
        precisions.append(event_precision(second.calls, found))
    return {f"calls among the first {TOP_EVENTS}": np.mean(precisions)}


def search(runner):
    return with_mean(runner.scores(search_precision, public.FROM_CLIPS)).T.rename_axis("")


def wind_adjustment(runner):
    floors = {"follows gusts": None, "steady": ablations.SteadyFloor(runner.recogniser)}
    calm, windy = {}, {}
    for row, estimator in floors.items():
        calm[row], windy[row] = runner.calm_and_windy(public.WIND_ABLATION, estimator)
    return side_by_side(means(calm, "noise floor"), means(windy, "noise floor"))


def rule_ablation(runner, conditions, estimator=None):
    columns = {}
    for title, (names, training) in conditions.items():
        score = partial(ablations.average_precisions, training=training)
        table = runner.scores(score, names, estimator)
        columns[title] = table.mean().map("{:.3f}".format)
        n_worse = table.lt(table["none"], axis="index").sum().drop("none")
        columns[title] += n_worse.map(" ({} worse)".format).reindex(table.columns, fill_value="")
    return pd.DataFrame(columns).rename_axis("change")


def decoding_rules(runner):
    conditions = {
        "survey, rare": (public.SURVEY_TUNED, "rare"),
        "tuned tasks, as recorded": (public.TUNED, "boxes"),
    }
    return rule_ablation(runner, conditions)


def rescoring_rules(runner):
    conditions = {f"survey, {own}": (public.SURVEY_TUNED, own) for own in ("rare", "common")}
    return rule_ablation(runner, conditions, runner.with_birdnet)


# A fit with BirdNET also gives the model without it, so survey_birdnet comes before survey.
TABLES = (
    *(untuned, tuned, rain, birdnet_head, survey_birdnet, survey, survey_untuned),
    *(clips, clips_birdnet_head, search, wind_adjustment, decoding_rules, rescoring_rules),
)


def main():
    parser = make_parser(__doc__, TABLES)
    parser.add_argument("--tasks", nargs="+", metavar="TASK", help="Score only these.")
    parser.add_argument("--verbose", action="store_true", help="Print the scores of every task.")
    add_recogniser_options(parser)
    options = parser.parse_args()
    if options.update and (options.tasks or options.set or options.seed):
        parser.error("the docs hold the defaults: leave out --tasks, --set and --seed, or --update")
    with open_cache(options) as cache:
        publish_tables(options, TABLES, Runner(options, cache))


if __name__ == "__main__":
    main()
