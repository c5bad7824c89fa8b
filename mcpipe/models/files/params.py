"""The parameters of `files`, and the files that they match."""

import glob
import os
import re
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PlainValidator, PrivateAttr, ValidationInfo, model_validator

from mcpipe.errors import StudyError, limits, shown, suggest, within
from mcpipe.fields import Context, OneOrMore, Text, in_natural_order, to_number
from mcpipe.models.placeholders import fields_in, fill
from mcpipe.models.readers.params import ReadingParams
from mcpipe.provenance.digests import digest, remembered_digest


def _number_or_name(value: Any) -> float | str:
    try:
        number = to_number(value)
    except StudyError:
        if isinstance(value, str):
            return value
        raise
    if isinstance(value, str) and value.isidentifier():  # such as e, which is also a constant
        return value
    if number <= 0:
        raise StudyError(f"must be above 0, got {shown(value)}")
    if number > limits.HISTORIES:
        raise StudyError(f"must be at most {limits.HISTORIES:,}, got {shown(value)}")
    return number


_NumberOrName = Annotated[Any, PlainValidator(_number_or_name, json_schema_input_type=float | str)]


class FilesParams(ReadingParams):
    """Any other key is a parameter, which must appear as a placeholder in `pattern`."""

    pattern: Annotated[list[Text], OneOrMore] = Field(
        min_length=1,
        description="the files to read, as a pattern such as `runs/{energy}/*.json`, or a list "
        "of patterns",
    )
    histories: _NumberOrName = Field(
        None,
        description="the number of histories in each file, or the name of the entry in the file "
        "that holds it; not needed if the format records it",
    )
    seconds: _NumberOrName = Field(
        None,
        description="the CPU seconds of each run, or the name of the entry that holds them; used "
        "for the figure of merit",
    )
    allow_identical: bool = Field(
        False,
        description="accept files with identical numbers, because you know that they are "
        "different runs",
    )

    _base: Path = PrivateAttr(Path())

    @model_validator(mode="after")
    def _check(self, info: ValidationInfo) -> Self:
        self._base = (info.context or Context(Path.cwd())).base
        used = [name for pattern in self.pattern for name, _ in fields_in(pattern)]
        for name in used:
            if name not in self.parameters:
                hint = suggest(name, self.parameters)
                raise StudyError(f"unknown placeholder {{{name}}}; {hint}", "pattern")
        self.refuse_unused(used, "`pattern` has")
        if isinstance(self.histories, float) and not self.histories.is_integer():
            raise StudyError(f"expected a whole number, got {self.histories}", "histories")
        return self

    def path(self, name: str) -> Path:
        return (self._base / name).absolute()

    @cached_property
    def digests(self) -> dict[str, str]:
        """The digest of each matching file, by its name as the pattern spells it."""
        names: set[str] = set()
        with within("pattern"):
            for pattern in self.pattern:
                filled = os.path.expanduser(fill(pattern, self.parameters, glob.escape))  # noqa: PTH111
                matches = glob.glob(filled, root_dir=self._base, recursive=True)  # noqa: PTH207
                files = {os.path.normpath(m) for m in matches if not self.path(m).is_dir()}
                if not files:
                    hint = f"; did you mean {shown(filled.rstrip('/') + '/*')}?" if matches else ""
                    raise StudyError(
                        f"no file matches {shown(filled)}, relative to the study{hint}"
                    )
                names |= files
            if len(names) > limits.BATCHES:
                raise StudyError(f"matches more than the limit of {limits.BATCHES:,} files")
            try:
                return {
                    name: remembered_digest(self.path(name)) for name in in_natural_order(names)
                }
            except OSError as error:
                raise StudyError(f"cannot read {error.filename}: {error.strerror}") from None

    @property
    def folders(self) -> list[str]:
        """The folder of each pattern, up to its first wildcard or placeholder."""
        return [str(Path(re.split(r"[*?[{]", each)[0] + "_").parent) for each in self.pattern]

    @property
    def finished(self) -> int:
        return len(self.digests)

    def state(self) -> str:
        return digest(self.digests)
