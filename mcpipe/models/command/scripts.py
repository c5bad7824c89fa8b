"""Finding the scripts and modules that a command runs indirectly, so that edits are noticed."""

import os
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from mcpipe.provenance.sources import import_closure, module_files
from mcpipe.system.paths import is_under

_SUFFIXES = {
    *(".sh", ".bash", ".csh", ".zsh", ".py", ".pl", ".pm", ".rb", ".r", ".jl", ".m", ".awk"),
    *(".tcl", ".lua", ".js", ".jar", ".mac", ".c", ".cc", ".cpp", ".h", ".f", ".f90"),
}
_INTERPRETER = re.compile(r"(ba|da|z|k|c|tc)?sh|python[\d.]*|perl|ruby|Rscript|julia|octave|node")
_SYSTEM = ("/bin", "/sbin", "/lib", "/etc", "/dev", "/proc", "/usr/bin", "/usr/sbin", "/usr/lib")
_PATH = re.compile(r"""[^\s"'`$(){}\[\]<>=:;,|&*?\\]+""")
_QUOTED = re.compile(r""""([^"\n]+)"|'([^'\n]+)'""")
_LONGEST_SCRIPT = 10**6  # bytes


def referenced_code(
    words: Sequence[str], named: Iterable[Path], roots: Sequence[Path]
) -> set[Path]:
    """Return the code that a command depends on.

    The search starts from the `named` scripts and from absolute paths among the `words`, and
    follows their imports and the file names in them. `roots` are where Python looks for modules,
    besides a script's own folder.
    """
    waiting = [*named, *(path for word in words[1:] for path in _code_in(word, None))]
    if _INTERPRETER.fullmatch(Path(words[0]).name):
        script = next((word for word in words[1:] if not word.startswith("-")), "")
        if script.startswith("/") and os.path.isfile(script):  # noqa: PTH113
            waiting.append(Path(script))
    for flag, module in zip(words, words[1:], strict=False):
        if flag == "-m":
            parts = [*module.split("."), "__main__"]
            waiting += [path for root in roots for path in module_files(root, parts)]
    found: set[Path] = set()
    while waiting:
        path = waiting.pop()
        if path in found:
            continue
        found.add(path)
        folder = path.resolve().parent
        if is_code(path) and path.stat().st_size < _LONGEST_SCRIPT:
            waiting += import_closure([path], (folder, *roots))
            source = path.read_bytes()
            if b"\0" not in source:
                waiting += _code_in(re.sub(r"(?m)^\s*#.*", "", os.fsdecode(source)), folder)
    return found


def _code_in(text: str, folder: Path | None) -> Iterator[Path]:
    """Yield the files of code that the text names.

    Relative names, and names after a variable as in `$HERE/lib.sh`, are looked up in `folder`.
    """
    quoted = (double or single for double, single in _QUOTED.findall(text))
    for word in {text, *_PATH.findall(text), *quoted}:
        paths = [Path(word)] if word.startswith("/") else []
        if folder:
            paths.append(folder / word.lstrip("/"))
        for path in map(os.path.normpath, paths):
            if os.path.isfile(path) and not is_system_path(Path(path)) and is_code(Path(path)):  # noqa: PTH113
                yield Path(path)


def is_system_path(path: Path) -> bool:
    folders = (*_SYSTEM, *(f"{prefix}/bin" for prefix in (sys.prefix, sys.base_prefix)))
    return is_under(path, folders)


def is_code(path: Path) -> bool:
    if not os.access(path, os.R_OK):
        return False
    with path.open("rb") as file:
        return path.suffix.lower() in _SUFFIXES or file.read(4).startswith((b"#!", b"\x7fELF"))
