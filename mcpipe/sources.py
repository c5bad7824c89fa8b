"""The source files that a module depends on, found by reading its imports."""

import ast
from collections.abc import Iterable, Iterator
from functools import cache, lru_cache
from pathlib import Path

from mcpipe.digests import digest, file_digest
from mcpipe.paths import PACKAGE

_FRONT = PACKAGE / "__init__.py"  # only names the entry points


def import_closure(
    start: Iterable[Path], roots: tuple[Path, ...] = (), package: Path = PACKAGE
) -> set[Path]:
    """`start`, and all that it imports, however indirectly, from mcpipe, `package` or `roots`."""
    found: set[Path] = set()
    waiting = list(start)
    while waiting:
        path = waiting.pop()
        if path in found or path == _FRONT:
            continue
        found.add(path)
        theirs = not path.is_relative_to(PACKAGE)
        for level, name in _imports(path.read_bytes()) if path.suffix == ".py" else ():
            parts = name.split(".") if name else []
            if level:
                folders: tuple[Path, ...] = tuple(path.parents[level - 1 : level])
            elif parts[:1] == [PACKAGE.name]:
                waiting += _own_files(name)
                continue
            elif parts[:1] == [package.name]:
                folders = (package.parent,)
            else:
                folders = roots if theirs else ()
            for folder in folders:
                waiting += module_files(folder, parts)
    # A new release number alone changes no result.
    return found - {PACKAGE / "version.py"}


def module_files(folder: Path, parts: list[str]) -> Iterator[Path]:
    """The files under `folder` that importing the dotted name runs, outermost first."""
    for part in parts:
        candidates = [folder / part / "__init__.py", folder / f"{part}.py"]
        if not folder.is_relative_to(PACKAGE):
            candidates += [folder / f"{part}.so", *sorted(folder.glob(f"{part}.*.so"))]
        yield from [path for path in candidates if path.is_file()][:1]
        folder = folder / part


@cache
def _own_files(dotted: str) -> list[Path]:
    return list(module_files(PACKAGE.parent, dotted.split(".")))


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


@lru_cache
def own_sources(*modules: str) -> dict[str, str]:
    """The digest of each mcpipe file that these modules depend on, by its path in the package."""
    start = [file for name in modules for file in _own_files(name)]
    files = sorted(import_closure(start))
    for data in sorted(PACKAGE.glob("data/*")):  # tables count for the modules that name them
        files += [data] * any(data.name.encode() in file.read_bytes() for file in files)
    return {path.relative_to(PACKAGE).as_posix(): file_digest(path) for path in files}


@lru_cache
def package_digest(*subpackages: str) -> str:
    files = sorted(f for name in subpackages for f in (PACKAGE / name).rglob("*.*") if f.is_file())
    return digest([file_digest(file) for file in files if file.suffix != ".pyc"])
