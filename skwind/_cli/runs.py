"""``skwind runs``"""

from pathlib import Path

import click

from skwind._cli._shared import count, plain_messages


@click.command("runs")
@click.argument("results", type=click.Path(path_type=Path))
def command(results: Path) -> None:
    """List the runs that a survey is made of.

    RESULTS is the output folder of 'skwind detect'. A run is current in a recording until a later
    one repeats or replaces it there.
    """
    from skwind.batch import list_runs

    with plain_messages():
        runs = list_runs(results)
    for run in runs.itertuples():
        when = f"{run.started}, skwind {run.version}" if run.started else "read from its tables"
        state = ", not finished" if run.started and not run.finished else ""
        click.echo(f"Run {run.Index}: {when}{state}")
        facts = [
            ("folder", run.folder),
            ("covered", f"{count(run.recordings, 'recording')}; current in {run.current:,}"),
            ("labels", run.labels),
            ("channel", "the mean of all" if run.channel is None else str(run.channel)),
            *(("model", model) for model in run.models),
            *((name.replace("_", " "), value) for name, value in run.options.items()),
        ]
        for name, value in facts:
            if value:
                click.echo(f"  {name:<13}{value}")
