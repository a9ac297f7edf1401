"""The ``skwind`` command.

Each subcommand is the ``command`` of the module with its name. Those modules import the library
inside their functions, so that ``--help`` answers at once.
"""

import io
import sys
from importlib import import_module
from typing import Any

import click

from skwind import __version__
from skwind._cli._process import prepare_process

_COMMANDS = (
    "demo",
    "detect",
    "runs",
    "drop",
    "export",
    "review",
    "train",
    "search",
    "report",
    "occupancy",
    "clips",
    "evaluate",
    "density",
    "denoise",
)
_WITH_WORKERS = ("detect", "search", "denoise")


class _Commands(click.Group):
    def main(self, *arguments: Any, **options: Any) -> Any:
        # On Windows, output that goes to a file is in a code page that lacks most letters.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        return super().main(*arguments, **options)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"{__name__}.{cmd_name}").command if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="skwind")
@click.pass_context
def main(context: click.Context) -> None:
    """Find animal calls in windy field recordings, and remove the wind.

    Exit status: 0, all done; 1, some input failed and the rest was done; 2, a usage error.
    """
    # A program that calls this function has its own ideas about its process.
    owns_the_process = "numpy" not in sys.modules
    if owns_the_process:
        prepare_process(has_workers=context.invoked_subcommand in _WITH_WORKERS)
