"""The parameters that `command` and `files` share: how to read, and the user's own keys."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from mcpipe.errors import StudyError, shown, suggest, within
from mcpipe.fields import Context, OneOrMore, Text, fold, with_variables_evaluated
from mcpipe.models.base import Params
from mcpipe.models.readers.content import Content
from mcpipe.models.readers.formats import FORMATS, read_built_in, read_by_user
from mcpipe.models.readers.text import BINS, VALUE
from mcpipe.models.user_code import UserCode, load_function


def _to_format(value: Any) -> Any:
    if isinstance(value, str) and ":" in value:
        return value
    if fold(value) not in FORMATS:
        own = str(value).endswith(".py")
        hint = f"did you mean '{value}:read'?" if own else suggest(value, FORMATS)
        raise StudyError(
            f"unknown format {shown(value)}; {hint} (name your own reader as file.py:function)"
        )
    return fold(value)


def _check_columns(columns: list[str]) -> list[str]:
    columns = [fold(word) for word in columns]
    if columns not in ([], [BINS]) and columns.count(VALUE) != 1:
        raise StudyError(
            "must be `bins`, or a list that has `value` exactly once, such as [value, error]"
        )
    return columns


class ReadingParams(Params):
    """Any other key is a parameter, which must appear as a placeholder."""

    takes_any_key: ClassVar[bool] = True

    format: Annotated[str, BeforeValidator(_to_format)] = Field(
        "auto",
        description=f"the format of the output: {', '.join(f'`{name}`' for name in FORMATS)}; "
        "or your own reader, as `file.py:function`",
    )
    tallies: Annotated[list[Text], OneOrMore] = Field(
        [], description="the names of the quantities to read; by default, all of them"
    )
    columns: Annotated[list[Text], OneOrMore, AfterValidator(_check_columns)] = Field(
        [],
        description="in text output, the meaning of several numbers after one name: `bins` if "
        "they are the bins of one tally, or a list such as `[value, error]`",
    )
    decimal: Literal[".", ","] | None = Field(
        None, description="the decimal mark in text output; by default it is detected"
    )
    coordinate_columns: Annotated[list[Text], OneOrMore] | None = Field(
        None,
        description="the columns that hold coordinates, such as energy or depth, and so must be "
        "the same in every run; by default they are detected",
    )
    moments: bool = Field(
        False,
        description="whether the output has, beside a tally `t`, the means `t^2` and optionally "
        "`t^3` and `t^4` of its powers over independent histories; these allow the checks that "
        "use the spread of single scores",
    )
    parameters: dict[str, bool | int | float | str] = Field({}, exclude=True)

    _reader: UserCode | None = PrivateAttr(None)
    _tracked: set[Path] = PrivateAttr(set())

    @classmethod
    def own_keys(cls, given: Mapping[str, Any]) -> Collection[str]:
        return [name for name in cls.model_fields if name != "parameters"]

    @classmethod
    def expand(cls, value: Any) -> Any:
        if not isinstance(value, Mapping):
            return value
        known = cls.own_keys(value)
        own = {key: item for key, item in value.items() if fold(key) in known}
        others = {k: with_variables_evaluated(value[k]) for k in sorted(value) if k not in own}
        for key, item in others.items():
            if not isinstance(item, bool | int | float | str):
                raise StudyError(
                    "is not a key of this model, and cannot be a placeholder's value, which must "
                    f"be a number or text; {suggest(key, known)}",
                    key,
                )
        return own | {"parameters": others}

    @model_validator(mode="after")
    def _load_reader(self, info: ValidationInfo) -> Self:
        if self.has_own_reader:
            context = info.context or Context(Path.cwd())
            with within("format"):
                self._reader = load_function(self.format, context)
            self._tracked = context.files
        return self

    def refuse_unused(self, used: Collection[str], where: str) -> None:
        for name in self.parameters:
            if name not in used:
                hint = suggest(name, self.own_keys({}))
                raise StudyError(f"unknown key, and {where} no {{{name}}}; {hint}", name)

    @property
    def has_own_reader(self) -> bool:
        return self.format not in FORMATS

    def read(self, path: Path, strict: bool) -> Content:
        """Read one output file. Raises ValueError, with the reason, if that fails."""
        try:
            if self._reader:
                return read_by_user(path, self._reader, self._tracked)
            return read_built_in(path, self.format, self.columns, self.decimal, strict)
        except RecursionError:
            raise ValueError("it is nested too deeply") from None

    def settings(self, canonical: bool = False) -> dict[str, Any]:
        return super().settings(canonical) | self.parameters

    def values(self) -> dict[str, Any]:
        return super().values() | self.parameters
