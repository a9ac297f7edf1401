"""``skwind density``."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from skwind._cli._shared import POSITIVE, in_words, jobs_option, plain_messages
from skwind._validation.option_names import reword

if TYPE_CHECKING:
    from skwind.survey._results_table import Result

_FILE = click.Path(exists=True, dir_okay=False)
_FUNCTIONS = ["halfnormal", "hazard_halfnormal", "hazard_rate"]
_POSITION_OPTIONS = ("recorders", "polygon", "mask")  # Each names a table of positions.


@click.command("density")
@click.argument("detections", nargs=-1, required=True, type=click.Path(exists=True))
@click.option(
    "--recorders",
    "-r",
    required=True,
    type=_FILE,
    help="A table with each recorder's name, and its x and y in metres.",
)
@click.option(
    "--label",
    multiple=True,
    metavar="NAME",
    help="Count the calls with this label. May be repeated.",
)
@click.option(
    "--verdict",
    metavar="COLUMN",
    help="The column that holds a reviewer's yes or no.  [default: the verdicts of 'skwind "
    "review', or a column named 'verdict']",
)
@click.option(
    "--clock-offset",
    type=click.FloatRange(0),
    default=1.0,
    metavar="S",
    help="The most by which two clocks may differ, in seconds.  [default: 1]",
)
@click.option(
    "--max-distance",
    type=POSITIVE,
    metavar="M",
    help="Recorders more than so many metres apart never hear the same call.  "
    "[default: estimated from the detections]",
)
@click.option(
    "--speed-of-sound",
    type=POSITIVE,
    default=343.0,
    metavar="M/S",
    help="The speed of sound, in metres per second.  [default: 343]",
)
@click.option(
    "--survey-length",
    type=POSITIVE,
    default=1.0,
    metavar="T",
    help="How long the recorders ran. In hours, it gives calls per hectare per hour.  [default: 1]",
)
@click.option(
    "--fraction-reviewed",
    type=click.FloatRange(0, 1, min_open=True),
    multiple=True,
    metavar="F",
    help="The share of that time that was reviewed: give it once for all inputs, or "
    "once for each.  [default: 1]",
)
@click.option(
    "--detection-function",
    type=click.Choice(_FUNCTIONS),
    default="halfnormal",
    show_default=True,
    help="How the chance of detecting a call falls with distance.",
)
@click.option(
    "--fix",
    type=(str, float),
    multiple=True,
    metavar="NAME VALUE",
    help="Hold a parameter at a value, as in --fix g0 1.",
)
@click.option(
    "--buffer",
    type=POSITIVE,
    metavar="M",
    help="The furthest that a call can be heard, in metres.  [default: fitted to the detections]",
)
@click.option(
    "--spacing",
    type=POSITIVE,
    metavar="M",
    help="The side of the mask's cells, in metres.  [default: chosen to suit the buffer]",
)
@click.option("--polygon", type=_FILE, help="A table with the x and y of the habitat's corners.")
@click.option("--mask", type=_FILE, help="A table with the x and y of each cell of your own mask.")
@click.option(
    "--cell-area", type=POSITIVE, metavar="HA", help="The area of one cell of --mask, in hectares."
)
@click.option(
    "--bootstrap",
    type=click.IntRange(2),
    metavar="N",
    help="Take the standard errors from N simulated surveys (500 is usual), and not from the "
    "likelihood.",
)
@click.option(
    "--seed",
    type=click.IntRange(0, 2**32 - 1),
    default=0,
    metavar="N",
    help="The seed of the bootstrap's simulations.  [default: 0]",
)
@jobs_option
@click.option(
    "--encoding",
    metavar="NAME",
    help="The code page of tables that are not Unicode, such as cp1250.",
)
@click.option("--output", "-o", type=click.Path(dir_okay=False), help="Also save the table as CSV.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False),
    help="Save a picture of the detection function, as a PNG, PDF, SVG or JPG file.",
)
def command(detections: tuple[str, ...], **options: Any) -> None:
    """Estimate the density of calls from several recorders.

    Each of DETECTIONS gives one column of the table. It is the output folder of 'skwind detect'
    or its detections.csv; a folder of Raven, Audacity or AviaNZ tables; or a table of capture
    histories. After a review, only the accepted and the drawn calls count.
    A recording belongs to the recorder whose name is one of its folders, or begins its name.

    \b
    Example:
      skwind density out/detections.csv --recorders recorders.csv
    """
    from skwind.io._tables import write_table
    from skwind.survey._results_table import table_rows, table_text

    fractions = options["fraction_reviewed"] or (1.0,)
    if len(fractions) not in (1, len(detections)):
        raise click.UsageError("Give --fraction-reviewed once, or once for each of DETECTIONS.")
    if len(set(detections)) < len(detections):
        raise click.UsageError("Give each of DETECTIONS once.")
    if len(fractions) == 1:
        fractions *= len(detections)
    _check_outputs(detections, options)

    results = {}
    with plain_messages():
        settings = _model_settings(options)
        for path, fraction in zip(detections, fractions, strict=True):
            with _reporting_on(path):
                results[path] = _estimate(path, fraction, settings, options)
        if results:
            click.echo(table_text(results))
            if options["output"]:
                write_table(options["output"], ["figure", *results], table_rows(results))
            if options["plot"]:
                _save_plot(results, options["plot"])
    n_converged = sum(result.model.converged_ for result in results.values())
    if n_converged < len(detections):
        raise SystemExit(1)


@contextmanager
def _reporting_on(path: str) -> Iterator[None]:
    """Print an error or warnings under the name of one of DETECTIONS, and let the others go on."""
    with warnings.catch_warnings(record=True) as caught:
        try:
            yield
        except (ValueError, OSError) as error:
            click.echo(f"error: {_naming(path, in_words(error))}", err=True)
    messages = [_naming(path, reword(str(warning.message))) for warning in caught]
    for message in dict.fromkeys(messages):
        click.echo(f"warning: {message}", err=True)


def _naming(path: str, message: str) -> str:
    return message if message.startswith(path) else f"{path}: {message}"


def _check_outputs(detections: tuple[str, ...], options: dict[str, Any]) -> None:
    inputs = list(detections)
    inputs += [options[name] for name in _POSITION_OPTIONS if options[name]]
    for folder in filter(os.path.isdir, detections):
        inputs += [os.path.join(folder, "detections.csv"), os.path.join(folder, "files.csv")]
    real_inputs = {os.path.realpath(path) for path in inputs}
    for name in ("output", "plot"):
        if options[name] and os.path.realpath(options[name]) in real_inputs:
            raise click.UsageError(f"--{name} {options[name]} is an input; choose another name.")
    if options["plot"] and not options["plot"].lower().endswith((".png", ".pdf", ".svg", ".jpg")):
        raise click.UsageError("--plot needs a name that ends in .png, .pdf, .svg or .jpg.")


def _model_settings(options: dict[str, Any]) -> dict[str, Any]:
    """The estimator's parameters, checked now so that a wrong one is a usage error."""
    from skwind.survey import make_mask, read_positions
    from skwind.survey._checks import check_recorders, check_several_recorders
    from skwind.survey._detection_functions import check_curve_parameters, get_curve
    from skwind.survey._mask import check_mask

    if (options["mask"] is None) != (options["cell_area"] is None):
        raise click.UsageError("--mask and --cell-area go together.")
    if options["mask"] and any(map(options.get, ("buffer", "spacing", "polygon"))):
        raise click.UsageError("Give either --mask, or --buffer, --spacing and --polygon.")
    names = ("cell_area", "detection_function", "buffer", "spacing", "survey_length")
    settings = {name: options[name] for name in names}
    settings["fixed"] = dict(options["fix"])
    for name in _POSITION_OPTIONS:
        if options[name]:
            settings[name] = read_positions(options[name], encoding=options["encoding"])
    check_curve_parameters(get_curve(options["detection_function"]), settings["fixed"])
    positions, _ = check_recorders(settings["recorders"], options["recorders"])
    check_several_recorders(positions)
    if options["mask"]:
        check_mask(settings["mask"], settings["cell_area"], positions)
    elif buffer := options["buffer"]:
        make_mask(positions, buffer, spacing=options["spacing"], polygon=settings.get("polygon"))
    return settings


def _estimate(
    path: str, fraction: float, settings: dict[str, Any], options: dict[str, Any]
) -> "Result":
    from skwind.survey import SpatialCaptureRecapture
    from skwind.survey._captures import Matched, match_detections
    from skwind.survey._files import read_histories
    from skwind.survey._results_table import estimate

    captures = read_histories(path, options["encoding"])
    if captures is not None:
        total = int(captures.to_numpy().sum())
        matched = Matched(captures, total, total, float("nan"))
    else:
        matched = match_detections(
            path,
            settings["recorders"],
            label=options["label"] or None,
            max_distance=options["max_distance"] or "auto",
            clock_offset=options["clock_offset"],
            speed_of_sound=options["speed_of_sound"],
            verdict=options["verdict"],
            encoding=options["encoding"],
        )
    model = SpatialCaptureRecapture(fraction_reviewed=fraction, **settings)
    return estimate(model, matched, options["bootstrap"], options["jobs"], options["seed"])


def _save_plot(results: dict[str, "Result"], path: str) -> None:
    from matplotlib.figure import Figure

    from skwind.io._atomic import atomic_write
    from skwind.survey import plot_detection_function

    figure = Figure(layout="constrained")
    ax = figure.subplots()
    for name, (model, _, resamples) in results.items():
        # The space keeps a name that starts with an underscore in the legend.
        label = " " + name.replace("$", r"\$")
        if not model.converged_:
            label += " (did not converge)"
        plot_detection_function(model, resamples=resamples, ax=ax, label=label)
    with atomic_write(path) as partial:
        figure.savefig(partial, format=path.rpartition(".")[2].lower(), dpi=150)
