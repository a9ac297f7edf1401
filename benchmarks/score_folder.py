"""Score the recogniser on your own annotated recordings, by two-fold cross-validation.

    python benchmarks/score_folder.py labelled --label ruru --background other_site --wind wind

Every call must be marked, in any format that `skwind train` reads. A recording without a table is
taken to hold no calls. docs/benchmarks.md defines the scores.
"""

import argparse

import pandas as pd
from harness import print_table, table_cells
from joblib import Parallel, delayed
from scoring.experiment import Experiment
from scoring.options import add_recogniser_options, make_recogniser, open_cache
from scoring.tasks import list_audio, read_task, split_by_source


def score(experiment, from_clips):
    """A row of scores for each condition that there is audio for."""
    rows = {"as recorded": experiment.scores_as_recorded()}
    if experiment.winds:
        rows["in wind"] = experiment.scores_in_wind()
    if from_clips:
        rows["from trimmed clips"] = experiment.scores_as_recorded("trimmed")
        rows["from clips of 3 s"] = experiment.scores_as_recorded("3 s")
    if experiment.background[0]:
        rows["in a survey"] = experiment.scores_in_survey("boxes")
        rows["in a survey, given its audio: rare"] = experiment.scores_in_survey("rare")
        rows["in a survey, given its audio: common"] = experiment.scores_in_survey("common")
    return pd.DataFrame(rows.values(), list(rows)).rename_axis(experiment.task.name)


def make_parser():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", help="Recordings with their annotations.")
    parser.add_argument(
        "--label", action="append", help="A kind of call to score. By default all are one kind."
    )
    parser.add_argument("--wind", help="A folder of wind, to add to the test recordings.")
    parser.add_argument("--background", help="A folder of audio in which the call does not occur.")
    parser.add_argument("--unlabelled", help="A folder of other audio, which training is given.")
    parser.add_argument("--clips", action="store_true", help="Also learn from clips without times.")
    add_recogniser_options(parser)
    return parser


def run(options):
    recogniser = make_recogniser(options)
    tasks = [read_task(options.folder, label) for label in options.label or [None]]
    audio = {}
    if options.wind:
        audio["winds"] = tuple(list_audio(options.wind))
    if options.background:
        audio["background"] = split_by_source(list_audio(options.background))
    if options.unlabelled:
        audio["unlabelled"] = tuple(list_audio(options.unlabelled))

    with open_cache(options) as cache:
        experiments = [Experiment(task, recogniser, cache, **audio) for task in tasks]
        jobs = (delayed(score)(experiment, options.clips) for experiment in experiments)
        for table in Parallel(options.jobs, return_as="generator")(jobs):
            print_table(*table_cells(table))


def main(arguments=None):
    parser = make_parser()
    try:
        run(parser.parse_args(arguments))
    except (ValueError, FileNotFoundError) as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
