"""The command-line options of the scripts that fit recognisers."""

import argparse
import ast
import tempfile
from contextlib import contextmanager
from pathlib import Path

from scoring.cache import Cache
from skwind import CallRecogniser, ConvolutionalNetwork


def add_recogniser_options(parser):
    parser.add_argument("--seed", type=int, default=0, help="The recogniser's random_state.")
    parser.add_argument(
        "--set",
        type=_name_and_value,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="A parameter of CallRecogniser, such as threshold=0.7 or classifier__n_steps=200.",
    )
    add_running_options(parser)


def add_running_options(parser):
    parser.add_argument("--cache", type=Path, help="Keep models and results here, for later runs.")
    parser.add_argument("--jobs", type=int, default=1, help="How many tasks to run at once.")


def _name_and_value(text):
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} has no value: write NAME=VALUE")
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value  # Text, such as birdnet, needs no quotes.


def make_recogniser(options):
    recogniser = CallRecogniser(ConvolutionalNetwork(), random_state=options.seed)
    return recogniser.set_params(**dict(options.set))


@contextmanager
def open_cache(options):
    """The cache that the options name, or one that lasts for this run."""
    with tempfile.TemporaryDirectory() as scratch:
        cache = Cache(options.cache or scratch)
        cache.warn_if_code_changed()
        yield cache
