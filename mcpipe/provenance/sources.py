"""The user's source files that a module depends on, found by reading its imports."""

import ast
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path

from mcpipe.system.paths import PACKAGE


def import_closure(
    start: Iterable[Path], roots: tuple[Path, ...], package: Path | None = None
) -> set[Path]:
    """`start`, and all that it imports, however indirectly, from `package` or `roots`."""
    found: set[Path] = set()
    waiting = list(start)
    while waiting:
        path = waiting.pop()
        if path in found or path.is_relative_to(PACKAGE):
            continue
        found.add(path)
        for level, name in _imports_of(path):
            parts = name.split(".") if name else []
            if level:
                folders: tuple[Path, ...] = tuple(path.parents[level - 1 : level])
            elif parts[:1] == [PACKAGE.name]:
                continue
            elif package and parts[:1] == [package.name]:
                folders = (package.parent,)
            else:
                folders = roots
            for folder in folders:
                waiting += module_files(folder, parts)
    return found


def mcpipe_imports(files: Iterable[Path]) -> set[str]:
    """The dotted names that these files import from mcpipe."""
    return {
        name
        for path in files
        for level, name in _imports_of(path)
        if not level and name.partition(".")[0] == PACKAGE.name
    }


def imported_packages(files: Iterable[Path]) -> set[str]:
    """The top-level names that these files import."""
    found = (
        name for path in files if path.is_file() for level, name in _imports_of(path) if not level
    )
    return {name.partition(".")[0] for name in found}


def module_files(folder: Path, parts: list[str]) -> Iterator[Path]:
    """The files under `folder` that importing the dotted name runs, outermost first."""
    for part in parts:
        candidates = [folder / part / "__init__.py", folder / f"{part}.py"]
        candidates += [folder / f"{part}.so", *sorted(folder.glob(f"{part}.*.so"))]
        for path in candidates:
            if path.is_file():
                yield path
                break
        folder = folder / part


def _imports_of(path: Path) -> list[tuple[int, str]]:
    return _imports(path.read_bytes()) if path.suffix == ".py" else []


@lru_cache(maxsize=1024)
def _imports(source: bytes) -> list[tuple[int, str]]:
    """(level, dotted name) of every import, those inside functions included."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return []  # importing it will report the mistake
    imports: list[tuple[int, str]] = []
    for node in ast.walk(tree):
        match node:
            case ast.Import():
                imports += [(0, alias.name) for alias in node.names]
            case ast.ImportFrom():
                prefix = f"{node.module}." if node.module else ""
                imports += [(node.level, prefix + a.name.strip("*")) for a in node.names]
            case ast.Call(
                func=ast.Name(id="import_module" | "__import__")
                | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=str() as name)],
            ):
                imports.append((0, name))
    return [(level, name.rstrip(".")) for level, name in imports]
