"""Commands that write, check and run a study."""

import shlex
import signal
from collections.abc import Callable
from pathlib import Path

import click

DEFAULT_STUDY = "config.yaml"


@click.command()
@click.argument("target", default=".", type=click.Path(path_type=Path))
@click.option(
    "--template",
    "-t",
    default="starter",
    help="The example to start from; see --list.  [default: starter]",
)
@click.option("--list", "list_templates", is_flag=True, help="List the templates.")
def init(target: Path, template: str, list_templates: bool) -> None:
    """Write an example study to start from.

    TARGET is a file name that ends in .yaml, or a folder in which to write config.yaml. The default
    is the current folder.
    """
    from mcpipe.cli import templates

    if list_templates:
        for name, about in templates.descriptions().items():
            click.echo(f"{name:<20}{about}")
        return
    study = target if target.suffix in (".yaml", ".yml") else target / DEFAULT_STUDY
    for path in templates.install(template, study):
        click.echo(f"Wrote {path}")
    named = "" if study == Path(DEFAULT_STUDY) else f" {shlex.quote(str(study))}"
    click.echo(f"{templates.descriptions()[template]}\nNext: mcpipe run{named}")


@click.command()
@click.argument("study", default=DEFAULT_STUDY)
@click.option("--cores", "-c", help="Size the jobs for this many cores.  [default: all]")
@click.option(
    "--deck",
    is_flag=True,
    help="Show each external program's command line and input decks for batch 0, and stop.",
)
@click.option("--case", help="The label of the case for --deck to show.  [default: the first]")
@click.option(
    "--draw", is_flag=True, help="Draw the geometry of each transport problem as geometry.png."
)
def check(study: str, cores: str | None, deck: bool, case: str | None, draw: bool) -> None:
    """Validate a study, and estimate its CPU time and disk space.

    STUDY is config.yaml by default. Models may be timed in short trial runs, but no batch is
    stored.
    """
    from mcpipe.cli.describe import draw_geometries, print_decks, print_plan
    from mcpipe.pipeline.outline import Capacity
    from mcpipe.pipeline.plan import Plan
    from mcpipe.study.study import Study
    from mcpipe.system.processes import available_cores

    if deck or case:
        print_decks(Study(study).experiments, case)
        return
    plan = Plan.whole(Study(study), Capacity(_cores(cores) or available_cores()))
    print_plan(plan)
    if draw:
        draw_geometries(plan)


class _WithSnakemakeFlags(click.Command):
    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        split = args.index("--") if "--" in args else len(args)
        context.meta["snakemake"] = args[split + 1 :]
        return super().parse_args(context, args[:split])


def _what_to_run(command: Callable[..., None]) -> Callable[..., None]:
    """The options that `run` and `submit` share."""
    options = [
        click.argument("study", default=DEFAULT_STUDY),
        click.option(
            "--cores", "-c", "-j", help="How many CPU cores to use on this machine.  [default: all]"
        ),
        click.option(
            "--profile",
            help="A Snakemake profile: the built-in `slurm`, or the name or folder of your own.",
        ),
        click.option(
            "--only",
            multiple=True,
            metavar="EXPERIMENT",
            help="Run only this experiment. Can be repeated.",
        ),
        click.option(
            "--redo",
            multiple=True,
            metavar="EXPERIMENT",
            help=(
                "Simulate this experiment again, and move its stored batches to superseded/. Can "
                "be repeated."
            ),
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


@click.command(cls=_WithSnakemakeFlags)
@_what_to_run
@click.option(
    "--verbose", "-v", is_flag=True, help="Show Snakemake's output instead of logging it."
)
@click.option(
    "--quiet", "-q", is_flag=True, help="Hide the progress bars and the table of results."
)
@click.pass_context
def run(
    context: click.Context,
    study: str,
    cores: str | None,
    profile: str | None,
    only: tuple[str, ...],
    redo: tuple[str, ...],
    verbose: bool,
    quiet: bool,
) -> None:
    """Run a study, reusing the batches that are already stored.

    STUDY is config.yaml by default. Flags after `--` are passed to Snakemake.
    """
    from mcpipe.pipeline import launcher

    flags = context.meta["snakemake"]
    # So that `kill` ends a run as Ctrl-C does, which also cancels its jobs on a cluster.
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    context.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
    request = launcher.RunRequest(study, list(only), list(redo))
    launcher.launch(request, _cores(cores), profile, flags, verbose, quiet, own_process=True)


@click.command(cls=_WithSnakemakeFlags)
@_what_to_run
@click.option(
    "--sbatch",
    default="",
    metavar="OPTIONS",
    help='Options for the coordinator\'s SLURM job, such as "--time=12:00:00 --mem=8G".',
)
@click.pass_context
def submit(
    context: click.Context,
    study: str,
    cores: str | None,
    profile: str | None,
    only: tuple[str, ...],
    redo: tuple[str, ...],
    sbatch: str,
) -> None:
    """Start a run that continues after you log out.

    STUDY is config.yaml by default, and flags after `--` are passed to Snakemake. The run is
    managed by a coordinator, which is a SLURM job under a SLURM profile and a background process
    otherwise. Follow the run with `mcpipe status`, and stop it with `mcpipe cancel`.
    """
    from mcpipe.pipeline import submitting

    try:
        options = shlex.split(sbatch)
    except ValueError as error:
        raise click.BadParameter(str(error), param_hint="--sbatch") from None
    folder, name = submitting.submit(
        Path(study),
        profile=profile,
        flags=context.meta["snakemake"],
        cores=_cores(cores),
        only=only,
        redo=redo,
        sbatch=options,
    )
    where = shlex.quote(str(folder.path))
    click.echo(
        f"Submitted. The coordinator is {name}, and its log is {folder.coordinator_log}\n"
        f"Follow the run with `mcpipe status {where}`, or end it with `mcpipe cancel {where}`."
    )


@click.command()
@click.argument("names", nargs=-1)
def models(names: tuple[str, ...]) -> None:
    """List the models and their parameters.

    NAMES are the models to describe. The default is all of them.
    """
    from mcpipe.cli.describe import print_models

    print_models(names)


def _cores(text: str | None) -> int | None:
    if text is None or text == "all":
        return None
    if not text.isdecimal() or int(text) < 1:
        raise click.BadParameter("expected a positive number or 'all'", param_hint="--cores")
    return int(text)


COMMANDS = [init, check, run, submit, models]
