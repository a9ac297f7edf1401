"""What the subcommands share: options, and turning errors and warnings into plain messages."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

import click

from skwind._validation.option_names import naming_options, reword

_Command = TypeVar("_Command", bound=Callable[..., None])
_Value = TypeVar("_Value")

POSITIVE = click.FloatRange(0, min_open=True)

paths_argument = click.argument(
    "paths", nargs=-1, required=True, type=click.Path(exists=True, readable=False)
)
jobs_option = click.option(
    "--jobs",
    "-j",
    type=int,
    default=-1,
    metavar="N",
    help="How many cores to use.  [default: all, where the work repays it]",
)
sample_rate_option = click.option(
    "--sample-rate",
    type=click.IntRange(100, 2_000_000),
    metavar="HZ",
    help="The sample rate of the analysis.  [default: chosen to suit the calls' band]",
)
window_option = click.option(
    "--window",
    type=POSITIVE,
    metavar="S",
    help="The time resolution, in seconds.  [default: 0.1; a recogniser chooses its own]",
)
channel_option = click.option(
    "--channel",
    type=click.IntRange(0, 255),
    metavar="N",
    help="The channel to analyse, counted from 0.  [default: 0, unless a model or a table of "
    "labels names another]",
)


def numbers_by_name(
    kind: click.ParamType,
) -> Callable[[click.Context, click.Parameter, tuple[str, ...]], dict[str, float]]:
    """A callback for a repeated option of the form [NAME=]X. A value without a name is under ""."""

    def read(
        context: click.Context, option: click.Parameter, values: tuple[str, ...]
    ) -> dict[str, float]:
        numbers: dict[str, float] = {}
        for value in values:
            name, _, text = value.rpartition("=")
            # As with any other option, the last of several wins.
            numbers[name] = kind.convert(text, option, context)
        return numbers

    return read


min_score_option = click.option(
    "--min-score",
    multiple=True,
    callback=numbers_by_name(click.FLOAT),
    metavar="[LABEL=]X",
    help="Leave out the unreviewed events that score less than this. May be repeated, for each "
    "label.  [default: count them all]",
)


def grouping_options(command: _Command) -> _Command:
    """The options that say what a night and a recorder are."""
    for option in (
        click.option(
            "--recorder-pattern",
            metavar="REGEX",
            help='Where the recorder is in each file\'s path: "^[^/]+" takes the first folder.  '
            "[default: from the metadata, the folders and the name]",
        ),
        click.option(
            "--timezone",
            metavar="ZONE",
            help="The zone to count hours and nights in: +13:00, or Pacific/Auckland.  "
            "[default: the times of the run]",
        ),
    ):
        command = option(command)
    return command


def annotation_options(command: _Command) -> _Command:
    """The options of a command that reads annotations."""
    for option in (
        click.option(
            "--encoding",
            metavar="NAME",
            help="The code page of tables that are not in Unicode, such as cp1250.",
        ),
        click.option(
            "--unlabelled",
            type=click.Choice(["skip", "empty"]),
            default="skip",
            show_default=True,
            help="Leave out a recording without annotations, or take it to hold no calls.",
        ),
        click.option(
            "--partial",
            is_flag=True,
            help="Only some calls are marked: take the rest of the audio to be unchecked.",
        ),
        click.option("--label-column", metavar="NAME", help="The column that holds the labels."),
        click.option(
            "--label",
            metavar="NAME",
            multiple=True,
            help="Use only the calls with this label. May be repeated.",
        ),
    ):
        command = option(command)
    return command


class WrongCall(click.ClickException):
    """Nothing could be done as asked."""

    exit_code = 2


@contextmanager
def plain_messages() -> Iterator[list[type[Warning]]]:
    """Print each warning once, as a line, and end on a usage error with status 2 and no traceback.

    Gives the list of the warnings' categories.
    """
    categories: list[type[Warning]] = []

    def show(message: Warning | str, category: type[Warning], *rest: object) -> None:
        categories.append(category)
        click.echo(f"warning: {reword(str(message))}", err=True)

    with warnings.catch_warnings(), naming_options(_own_options()):
        # These are the command's own messages, and its exit status may hang on them.
        warnings.simplefilter("default", UserWarning)
        warnings.simplefilter("default", UnicodeWarning)
        warnings.simplefilter("ignore", DeprecationWarning)  # Of one library about another.
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield categories
        except (ValueError, OSError) as error:
            raise WrongCall(in_words(error)) from error
        except MemoryError:
            raise WrongCall(
                "there is not enough memory; a table takes up to ten times its size, so split a "
                "large one, or give fewer --jobs"
            ) from None


def in_words(error: Exception) -> str:
    """An error's message, for the running command."""
    if isinstance(error, OSError) and error.strerror and error.filename:
        return f"{error.filename}: {error.strerror}"
    return reword(str(error))


def _own_options() -> dict[str, str]:
    """The running command's options, by the names that the library has for them."""
    options = {}
    for parameter in click.get_current_context().command.params:
        if isinstance(parameter, click.Option):
            options[str(parameter.name)] = max(parameter.opts, key=len)
    for in_library, in_command in (("n_jobs", "jobs"), ("target", "bands")):
        if in_command in options:
            options[in_library] = options[in_command]
    return options


def only_once(
    context: click.Context, option: click.Parameter, values: tuple[_Value, ...]
) -> _Value | None:
    """The value of an option with ``multiple=True``, of which a second would replace the first."""
    if len(set(values)) > 1:
        raise click.UsageError(f"Give {option.opts[0]} only once.")
    return values[0] if values else None


@contextmanager
def resumable() -> Iterator[None]:
    """End on Ctrl-C with status 130, since 1 would say that the rest was done."""
    try:
        yield
    except KeyboardInterrupt:
        click.echo("\nStopped. Run the same command to go on from here.", err=True)
        sys.exit(130)


def count(number: float, noun: str) -> str:
    """Such as "1 file" and "1,200 files"."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def audio_length(seconds: float) -> str:
    """In the unit that suits it."""
    if seconds >= 3600:
        return f"{seconds / 3600:,.1f} h"
    if seconds >= 60:
        return f"{seconds / 60:.1f} min"
    return f"{seconds:.1f} s"


def print_scores(scores: Mapping[str, float]) -> None:
    """Print counts and scores one to a line, less those that are unknown."""
    for name, value in scores.items():
        if math.isnan(value):
            continue
        title = name.replace("_", " ").replace("f1", "F1")
        text = f"{value:.3f}" if isinstance(value, float) else str(value)
        click.echo(f"{title:<22}{text:>10}")
