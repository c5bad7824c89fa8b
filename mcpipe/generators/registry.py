"""The generators that `generator:` can name."""

from typing import Annotated

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import tagged
from mcpipe.generators.base import Generator
from mcpipe.generators.sfc64 import Sfc64

GENERATORS: dict[str, type[Generator]] = {"sfc64": Sfc64}


def _lookup(kind: str) -> type[Generator]:
    if kind not in GENERATORS:
        raise StudyError(f"unknown generator {shown(kind)}; {suggest(kind, GENERATORS)}")
    return GENERATORS[kind]


AnyGenerator = Annotated[Generator, *tagged("kind", _lookup)]
