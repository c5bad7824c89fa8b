"""Input decks, which keep their encoding and line endings when their placeholders are filled."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from mcpipe.errors import StudyError, limits
from mcpipe.fields import FileName
from mcpipe.models.placeholders import fields_in, fill
from mcpipe.system.text import exact_encoding


@dataclass(frozen=True)
class Deck:
    file: FileName
    text: str
    encoding: str

    @classmethod
    def read(cls, file: FileName) -> "Deck":
        if file.path.stat().st_size > limits.TABLE_BYTES:
            raise StudyError(f"is over the limit of {limits.TABLE_BYTES:,} bytes for a template")
        data = file.path.read_bytes()
        encoding = exact_encoding(data)
        return cls(file, data.decode(encoding), encoding)

    @property
    def fields(self) -> list[tuple[str, str]]:
        return fields_in(self.text)

    def filled(self, values: Mapping[str, Any]) -> bytes:
        try:
            return fill(self.text, values).encode(self.encoding)
        except StudyError as error:
            raise StudyError(f"{self.file.name}, {error.message}") from None
        except UnicodeEncodeError as error:
            letters = error.object[error.start : error.end]
            raise StudyError(
                f"{letters!r} cannot be written into {self.file.name}, whose encoding is "
                f"{self.encoding}; change the value, or save the deck as UTF-8"
            ) from None
