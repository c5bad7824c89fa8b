"""Checks that a case can use `common_random_numbers: per_history`."""

from mcpipe.errors import StudyError
from mcpipe.generators.base import Generator
from mcpipe.generators.sfc64 import Sfc64
from mcpipe.models.pairing import InStep, OutOfStep, Pairing


def check_per_history(pairing: Pairing, generator: Generator) -> None:
    if isinstance(pairing, OutOfStep):
        raise StudyError(
            f"`per_history` cannot keep these histories in step, since {pairing.reason}; "
            "`true` still gives all cases the same stream for each batch",
            "common_random_numbers",
        )
    if pairing is InStep.OWN_STREAMS and not isinstance(generator, Sfc64):
        raise StudyError(
            f"`per_history` draws each history's numbers from sfc64, so {generator.kind} would not "
            "be used; remove `generator`, or use `true`",
            "common_random_numbers",
        )
