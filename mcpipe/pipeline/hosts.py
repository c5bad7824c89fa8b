"""Where the rules find their session: in the launcher, or else in Snakemake's own process."""

import os
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcpipe.errors import StudyError
from mcpipe.pipeline.snakemake_adapter import SnakemakeAdapter
from mcpipe.system.paths import bundled

if TYPE_CHECKING:
    from mcpipe.pipeline.session import Session

STUDY_KEY = "mcpipe_study"

launcher: Any = None  # set in a Snakemake that `mcpipe run` started; see standby.py
without_flags = False  # whether that one was given no flags, targets or profile


def find_session(engine: SnakemakeAdapter, config: Mapping[str, Any]) -> "Session":
    flags = typed(engine.config_flags)
    if launcher:
        if engine.config_files:
            raise StudyError(
                "--configfile has no effect with `mcpipe run`; name the study as in `mcpipe run "
                "study.yaml`"
            )
        launcher.load(flags, os.getcwd())  # noqa: PTH109
        return launcher

    from mcpipe.fields import fold
    from mcpipe.pipeline.session import Session
    from mcpipe.study.paper import PaperSettings
    from mcpipe.study.schema import StudySettings
    from mcpipe.study.study import Study

    if STUDY_KEY in config:  # the other keys may be those of the user's own workflow
        # `plots` and `tables` are likely among those, so they are read from the study alone.
        keys = StudySettings.model_fields.keys() - PaperSettings.model_fields.keys()
        own = {k: v for k, v in config.items() if fold(k) in keys}
        return Session(Study(config[STUDY_KEY], typed(own)))
    if engine.in_a_module:
        raise StudyError(f'the module needs its study: config: {{"{STUDY_KEY}": "study.yaml"}}')
    # Not a `configfile:`, which Snakemake would merge into the user's own study.
    files = engine.config_files or [bundled("config.yaml")]
    if len(files) > 1:
        raise StudyError("--configfile names several files; give it exactly one study")
    return Session(Study(os.path.relpath(files[0]), flags))


def conclude(session: "Session", failed: bool) -> None:
    """Under a plain `snakemake`, do at the end what the launcher would."""
    from mcpipe.pipeline.display import print_outputs, print_results

    try:
        failures = session.salvage() if failed else []
        session.restore_summary()
        print_results(session.folder, names=session.added)
        print_outputs(session.folder, session.warnings())
        for failure in failures:
            print(f"error: {failure}", file=sys.stderr)
    finally:
        session.end("failed" if failed else "finished")


def typed(config: Mapping[str, Any]) -> dict[str, Any]:
    """Snakemake leaves as text the numbers inside a mapping or a list that --config gives."""
    return {k: v if isinstance(v, str) else _with_numbers(v) for k, v in config.items()}


def _with_numbers(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {k: _with_numbers(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_with_numbers(item) for item in value]
    if isinstance(value, str):
        from mcpipe.study.document import plain_scalar

        return plain_scalar(value)
    return str(value) if isinstance(value, Path) else value
