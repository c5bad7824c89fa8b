"""Choosing the reader for a file."""

import re
from collections.abc import Sequence
from pathlib import Path

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, limits
from mcpipe.models.readers import fluka, shieldhit, text
from mcpipe.models.readers.content import Content, from_mapping
from mcpipe.models.user_code import UserCode, describe
from mcpipe.system.text import is_binary, read_text

FORMATS = ("auto", "json", "csv", "netcdf", "openmc", "fluka", "shieldhit")
_HDF5 = b"\x89HDF"
_LONGEST_CAUSE = 400  # characters


def read_built_in(
    path: Path, file_format: str, columns: Sequence[str], decimal: str | None, strict: bool
) -> Content:
    """Read a file with a built-in reader. Raises ValueError, with the reason, if that fails."""
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise ValueError("it is empty")
    match _recognise(path, head) if file_format == "auto" else file_format:
        case "netcdf":
            from mcpipe.models.readers.netcdf import read_netcdf

            return read_netcdf(path)
        case "openmc":
            from mcpipe.models.readers.openmc import read_statepoint

            return read_statepoint(path)
        case "fluka":
            return fluka.read_fluka(path)
        case "shieldhit":
            return shieldhit.read_bdo(path)
    try:
        words = read_text(path, limits.TABLE_BYTES, numbers=True)
    except StudyError:
        if not is_binary(head):
            raise
        words = "\0"
    if is_binary(words[:1024].encode()):
        raise ValueError(
            "it is binary, and in no format that mcpipe knows; write a function that reads it, "
            "and name that as `format: file.py:function`"
        )
    if file_format == "json" or (file_format == "auto" and words.lstrip().startswith(("{", "["))):
        return text.read_json(words)
    return text.read_table(words, columns, decimal, strict)


def _recognise(path: Path, head: bytes) -> str:
    if head.startswith(_HDF5):
        from mcpipe.models.readers.openmc import is_statepoint

        return "openmc" if is_statepoint(path) else "netcdf"
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    if shieldhit.is_shieldhit(head):
        return "shieldhit"
    return "fluka" if fluka.is_fluka(head) else "text"


def read_by_user(path: Path, code: UserCode, tracked: set[Path]) -> Content:
    code.opened.clear()
    try:
        with code.active():
            found = code.function(path)
            if hasattr(found, "load"):  # a Dataset may not have read its file yet
                found = found.load()
                found.close()
    except (Exception, SystemExit) as error:
        raise ValueError(f"the reader raised {describe(error)[:_LONGEST_CAUSE]}") from error
    content = from_mapping(found)
    others = [p for p in code.untracked(tracked, set()) if p != path.resolve()]
    content.findings = [
        Finding.of("reader_opens_file", pattern=pattern)
        for pattern in sorted({re.sub(r"\d+", "*", other.name) for other in others})
    ]
    return content
