"""Finding the programs that the user's Python code starts, from its source and as it runs."""

import ast
import os
import re
import shutil
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

from mcpipe.models.command.scripts import is_code, is_system_path, referenced_code
from mcpipe.provenance.sources import module_files

_STARTS = re.compile(
    rb"\b(subprocess|os\.(system|popen|spawn\w+|exec\w+|posix_spawnp?))\b|import system"
)
_STARTING = {"run", "call", "check_call", "check_output", "Popen", "getoutput", "system", "popen"}
_WRITING = {"write_text", "write_bytes"}
_WORD = re.compile(r"""[^\s"'<>;|&={}]+""")
AUDIT_EVENTS = {"subprocess.Popen", "os.system", "os.exec", "os.posix_spawn"}


def programs_in(sources: Iterable[Path], roots: Sequence[Path]) -> set[Path]:
    """Return the executables and scripts that these sources name, and the code those refer to."""
    found: set[Path] = set()
    for source in sources:
        words, commands = _words_in(source.read_bytes())
        found |= _programs_named(words, commands, list(dict.fromkeys((*roots, source.parent))))
    return referenced_code([""], found, ())


def programs_seen(event: str, arguments: tuple[Any, ...]) -> set[Path]:
    """Return the programs that one of the `AUDIT_EVENTS` starts, directly or through a shell."""
    given = arguments[0 if event == "os.system" else 1]
    given = [given] if isinstance(given, str | bytes | os.PathLike) else given
    texts = [os.fsdecode(word) for word in (arguments[0], *given)]
    folder = os.fsdecode(arguments[2] or ".") if event == "subprocess.Popen" else "."
    environment = {} if event == "os.system" else arguments[-1] or {}
    command = _WORD.findall(" ".join(texts))
    return _programs_named({*texts, *command}, [command], [Path(folder)], environment.get("PATH"))


def _programs_named(
    words: Collection[str],
    commands: Iterable[Sequence[str]],
    folders: Sequence[Path],
    search_path: str | None = None,
) -> set[Path]:
    """Return the programs that the words may name, relative to any of the folders.

    One word may be the folder of another, as after `cd`. Any word of a command may be a program on
    the PATH, as after `timeout` or in a pipe.
    """
    inner = [folder / word for folder in folders for word in words if word.strip("./")]
    places = [*folders, *(path for path in inner if os.path.isdir(path))]  # noqa: PTH112
    found = {place / word for place in places for word in words}
    for command in commands:
        on_path = (shutil.which(word, path=search_path) for word in command if "/" not in word)
        found.update(Path(path) for path in on_path if path)
        for module in (name for flag, name in pairwise(command) if flag == "-m"):
            parts = [*module.split("."), "__main__"]
            if all(part.isidentifier() for part in parts):
                found.update(path for folder in folders for path in module_files(folder, parts))
    paths = {Path(os.path.normpath(path.absolute())) for path in found}
    return set(filter(_is_program, paths))


def _is_program(path: Path) -> bool:
    return os.path.isfile(path) and not is_system_path(path) and is_code(path)  # noqa: PTH113


@lru_cache(maxsize=256)
def _words_in(source: bytes) -> tuple[set[str], list[list[str]]]:
    """Return the words in a source that may name files, and the commands that it runs.

    Both are empty if it starts no programs. A file that the source itself writes or compiles is not
    an input, and is left out.
    """
    if not _STARTS.search(source):
        return set(), []
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return set(), []  # importing it will report the mistake
    nodes = list(ast.walk(tree))
    assigned = {
        target.id: node.value
        for node in nodes
        if isinstance(node, ast.Assign)
        for target in node.targets
        if isinstance(target, ast.Name)
    }

    def texts(node: ast.AST) -> list[str]:
        """Return a node's strings in source order. A name is replaced by its assigned value."""
        return _texts(assigned.get(node.id, node) if isinstance(node, ast.Name) else node)

    commands, written = [], set[str]()
    for call in (node for node in nodes if isinstance(node, ast.Call)):
        name = getattr(call.func, "attr", getattr(call.func, "id", ""))
        if name in _STARTING and call.args:
            words = _WORD.findall(" ".join(texts(call.args[0])))
            commands.append(words)
            written.update(b for a, b in pairwise(words) if a == "-o")
        elif name in _WRITING and isinstance(call.func, ast.Attribute):
            written.update(texts(call.func.value))
        elif name == "open" and any(re.fullmatch(r"[wax][bt+]*", mode) for mode in _texts(call)):
            written.update(text for part in (call.func, *call.args[:1]) for text in texts(part))
    everything = _texts(tree)
    words_named = {*everything, *_WORD.findall(" ".join(everything))}
    made = {Path(name).name for name in written}
    return {
        word for word in words_named if len(word) < 250 and Path(word).name not in made
    }, commands


def _texts(node: ast.AST) -> list[str]:
    """Return the string literals under a node, without docstrings."""
    if isinstance(node, ast.Constant):
        return [node.value] if isinstance(node.value, str) and node.value.isprintable() else []
    if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
        return []
    return [text for child in ast.iter_child_nodes(node) for text in _texts(child)]
