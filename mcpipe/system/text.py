"""Users' text files, in whichever encoding their editor or spreadsheet saved them."""

import codecs
import re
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


def read_text(path: Path, limit: int, *, numbers: bool = False) -> str:
    """Return a file's text, with Unix line ends and with no-break spaces made ordinary.

    Set `numbers` if only the numbers in the file matter. Words in a code page that might be misread
    are then tolerated.
    """
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise StudyError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > limit:
        raise StudyError(f"{path} is larger than the limit of {limit:,} bytes")
    text = _decode(data, path, numbers).lstrip("\ufeff").rstrip("\x1a")  # DOS's end of file
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")


def _decode(data: bytes, path: Path, numbers: bool) -> str:
    for encoding in _likely_encodings(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            partly_utf8 = not data.decode(errors="ignore").isascii()
            if encoding != "utf-8" or (numbers and not partly_utf8):
                continue
            if text := _in_an_east_asian_code(data):
                if not numbers:
                    _refuse_outside_comments(text, path)
                return text
            if partly_utf8:
                line = data.count(b"\n", 0, error.start) + 1
                message = (
                    "this line is not UTF-8, though other parts of the file seem to be; save the "
                    "file in the encoding UTF-8, or retype the line's special characters"
                )
                raise StudyError(message, place=f"{path}:{line}") from None
    raise StudyError(f"{path} is not text in a known encoding; save it as UTF-8")


def _in_an_east_asian_code(data: bytes) -> str:
    """The text, if it is in a Chinese, Japanese or Korean code page."""
    run_of_letters = rb"[\x81-\xfe]{2}.?[\x81-\xfe]|(?:[\x81-\x9f][\x40-\xfc]){2}"
    if not re.search(run_of_letters + rb"|#\s*[\x81-\xfe]{2}\s", data):
        return ""  # Western words seldom have three accented letters so close together
    lines = (line for line in data.splitlines() if _decodes(line, "utf-8"))
    if any(len(line.decode()) < len(line) - 4 for line in lines):
        return ""  # partly UTF-8
    codes = ("euc_kr", "gb2312", "cp932", "big5", "gb18030")
    return next((data.decode(code) for code in codes if _decodes(data, code)), "")


def _refuse_outside_comments(text: str, path: Path) -> None:
    """Refuse non-ASCII text outside comments, since the code page was only guessed."""
    for number, line in enumerate(text.splitlines(), start=1):
        if not re.split(r"(?:^|\s)#", line)[0].isascii():
            raise StudyError(
                "the file's encoding seems to be a legacy code page, such as a Chinese, Japanese "
                "or Korean one, which can be read only in comments; save it as UTF-8",
                place=f"{path}:{number}",
            )


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True


def _likely_encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    head = data[:200]
    if head.count(0) > len(head) // 4:
        return ["utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"]
    return ["utf-8", "cp1252"]


def exact_encoding(data: bytes) -> str:
    """Return an encoding in which these bytes survive decoding and encoding, with any BOM."""
    marked = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
    likely = [name for name in marked if data.startswith("\ufeff".encode(name))]
    likely += [name for name in _likely_encodings(data) if name not in ("utf-16", "utf-32")]
    return next((name for name in likely if _decodes(data, name)), "latin-1")


def is_binary(data: bytes) -> bool:
    """Whether the data is binary. A few stray bytes from some code page do not make it so."""
    text = data.decode(errors="replace")
    odd = len(re.findall("[\x01-\x07\x0e-\x19\x1c-\x1f\x7f\ufffd]", text))
    return "\0" in text or odd > len(text) / 5
