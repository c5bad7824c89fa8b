"""Users' text files, in whichever encoding their editor or spreadsheet saved them."""

import codecs
from pathlib import Path

from mcpipe.errors import StudyError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path, limit: int) -> str:
    """The file's text, with Unix line ends and ordinary spaces for no-break ones."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise StudyError(f"{path} is larger than the limit of {limit:,} bytes")
    for encoding in _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and not data.decode(errors="ignore").isascii():
                line = data.count(b"\n", 0, error.start) + 1
                message = "the file is UTF-8, but this line is not; retype its special characters"
                raise StudyError(message, place=f"{path}:{line}") from None
            continue
        text = text.lstrip("\ufeff").rstrip("\x1a")
        return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    raise StudyError(f"{path} is not text in a known encoding; save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:200]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]
