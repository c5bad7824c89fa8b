"""The command line. Commands import what they need when they run, so that --help is instant."""

import atexit
import gc
import io
import sys
from typing import Any

import click

from mcpipe.cli import archives, results, studies, tracking
from mcpipe.errors import McpipeError, output_warnings
from mcpipe.provenance.version import VERSION


def _warn(texts: list[str]) -> None:
    for text in texts:
        click.echo(f"warning: {text}", err=True)


class _Commands(click.Group):
    def invoke(self, context: click.Context) -> Any:
        if isinstance(sys.stdout, io.TextIOWrapper):  # an ASCII terminal cannot show ±
            sys.stdout.reconfigure(errors="replace")
        atexit.register(gc.freeze)  # collecting the libraries' objects at exit takes half a second
        try:
            with output_warnings() as warnings:
                context.call_on_close(lambda: _warn(warnings))
                return super().invoke(context)
        except BrokenPipeError:
            raise
        except (McpipeError, OSError) as error:
            click.echo(f"error: {error}", err=True)
            context.exit(getattr(error, "status", 1))
        except KeyboardInterrupt:
            kept = "Finished batches are kept for the next run, and so are resumable chains."
            click.echo(f"Interrupted. {kept}", err=True)
            context.exit(130)

    def list_commands(self, context: click.Context) -> list[str]:
        return list(self.commands)


@click.group(
    cls=_Commands,
    commands=[*studies.COMMANDS, *results.COMMANDS, *tracking.COMMANDS, *archives.COMMANDS],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION, prog_name="mcpipe")
def main() -> None:
    """Run Monte Carlo studies from one YAML file, with error bars and charts.

    Use `mcpipe init` to write an example study, and `mcpipe run` to run it.
    """
