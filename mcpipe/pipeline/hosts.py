"""Finding the session that the rules talk to.

Under `mcpipe run` it is in the launcher's process. Under plain `snakemake` it is created in
Snakemake's own process.
"""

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

launcher: Any = None  # a proxy, set if `mcpipe run` started Snakemake; see snakemake_process.py
without_flags = False  # whether that Snakemake was given no flags, targets or profile


def find_session(adapter: SnakemakeAdapter, config: Mapping[str, Any]) -> "Session":
    flags = typed(adapter.config_flags)
    if launcher:
        if adapter.config_files:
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
    if adapter.in_a_module:
        raise StudyError(f'the module needs its study: config: {{"{STUDY_KEY}": "study.yaml"}}')
    # Not a `configfile:`, which Snakemake would merge into the user's own study.
    files = adapter.config_files or [bundled("config.yaml")]
    if len(files) > 1:
        raise StudyError("--configfile names several files; give it exactly one study")
    return Session(Study(os.path.relpath(files[0]), flags))


def conclude(session: "Session", failed: bool) -> None:
    """End a run of plain `snakemake` as the launcher would: merge what finished, and report."""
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
    """Convert the numbers that Snakemake leaves as text inside --config's mappings and lists."""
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
