"""Finding and importing a function that a study names as file.py:name or package.module:name."""

import contextlib
import importlib
import importlib.machinery as machinery
import importlib.util
import os
import re
import site
import sys
import traceback
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from mcpipe.diagnostics.finding import Finding
from mcpipe.errors import StudyError, shown, suggest
from mcpipe.fields import Context
from mcpipe.kernels.compiled import is_parallel, load_compiler
from mcpipe.kernels.folders import cache_folder, numba_cache
from mcpipe.models.subprocesses import AUDIT_EVENTS, programs_in, programs_seen
from mcpipe.provenance.digests import digest, file_digest
from mcpipe.provenance.sources import import_closure, mcpipe_imports, module_files
from mcpipe.system.paths import PACKAGE, is_under
from mcpipe.system.processes import thread_count

# C libraries open such files without Python's audit hook seeing it, so their names are looked for
# in the source.
BINARY_SUFFIXES = (".nc", ".nc4", ".h5", ".hdf5", ".hdf", ".root", ".parquet", ".so")
_BINARY_DATA = re.compile(rf"""["']([^"'\n]+(?:{"|".join(map(re.escape, BINARY_SUFFIXES))}))["']""")
# A value of one of these types cannot be a random generator or a numba kernel.
_PLAIN_TYPES = {
    type(None),
    bool,
    int,
    float,
    str,
    dict,
    type,
    FunctionType,
    ModuleType,
    machinery.ModuleSpec,
}
_UNWATCHED_FOLDERS = {"__pycache__", ".cache", ".config", "site-packages"}


class UserCode:
    """A user's function, with its own view of the modules beside it.

    Those modules are in `sys.modules` only while `active`. So two studies can each have a
    `helpers.py`, and an edit takes effect in a Python session that has used the old one.
    """

    def __init__(
        self, base: Path, roots: tuple[Path, ...], files: set[Path], state: str = ""
    ) -> None:
        self.function: Callable[..., Any]
        self.files = files
        self.state = state  # a digest of its sources and data when it was imported
        self.opened: set[str] = set()  # paths read while active
        self.started: set[Path] = set()  # programs started while active
        self._base, self._roots = base, roots
        # numba's cache does not notice edits to other files, and would run stale code. So each
        # version of the user's code gets its own cache.
        self._cache = str(cache_folder() / f"user-{state[:16]}")
        self._modules: dict[str, ModuleType] = {}
        self._stub_folders: list[str] = []
        self._top_names = {  # the top-level names of its modules
            file.relative_to(root).parts[0].split(".")[0]
            for file in files
            for root in roots
            if file.is_relative_to(root)
        }
        self._top_names -= sys.stdlib_module_names & sys.modules.keys()

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Run with the study's folder as the working directory, and its modules importable."""
        _watch_files()
        hidden = self._take_modules()
        sys.modules.update(self._modules)
        imported = _imports_so_far()
        sys.meta_path.insert(0, self)
        places = [*map(str, self._roots), *self._stub_folders]
        sys.path += places
        _active_code.append(self)
        try:
            with contextlib.chdir(self._base), numba_cache(self._cache), self._numba_threads():
                yield
        finally:
            _active_code.pop()
            for place in places:
                with contextlib.suppress(ValueError):
                    from_end = sys.path[::-1].index(place)  # it may have been there before, too
                    del sys.path[-1 - from_end]
            sys.meta_path.remove(self)
            if _imports_so_far() == imported:  # which spares a search of thousands of modules
                self._modules = {name: sys.modules.pop(name) for name in self._modules}
            else:
                self._modules = self._take_modules()
            sys.modules.update(hidden)

    def variables(self) -> dict[str, Any]:
        """Return the code's global and closure variables that may be generators or numba kernels.

        Their keys do not depend on where the study is stored, since they enter the generators'
        seeds.
        """
        function = getattr(self, "function", None)  # there is none while it is imported
        spaces = {
            name.partition(".")[2] if name.startswith("_mcpipe_") else name: vars(module)
            for name, module in self._modules.items()
        }
        function = getattr(function, "py_func", function)
        spaces[""] = getattr(function, "__globals__", {})
        for i, cell in enumerate(getattr(function, "__closure__", None) or ()):
            with contextlib.suppress(ValueError):  # the cell is empty
                spaces[f"<cell {i}>"] = {"": cell.cell_contents}
        return {
            f"{place}:{name}": value
            for place, space in spaces.items()
            for name, value in space.items()
            if type(value) not in _PLAIN_TYPES
        }

    def find_spec(
        self, name: str, path: Sequence[str] | None = None, target: ModuleType | None = None
    ) -> machinery.ModuleSpec | None:
        if name.partition(".")[0] not in self._top_names:
            return None
        spec = machinery.PathFinder.find_spec(name, path or [str(root) for root in self._roots])
        if spec and spec.origin and spec.origin.endswith(".py"):
            spec.loader = _SourceLoader(name, spec.origin)
        return spec

    def import_file(self, path: Path) -> ModuleType:
        """Import a file inside a uniquely named package, so that it shadows no other module."""
        spec = machinery.ModuleSpec("_mcpipe_" + digest(str(path))[:8], None, is_package=True)
        spec.submodule_search_locations = [str(path.parent)]
        self._top_names.add(spec.name)
        self._stub_folders.append(
            _write_package_stub(spec.name, path.parent, Path(self._cache).parent)
        )
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        name = f"{spec.name}.{path.stem.replace('.', '_')}"
        loader = _SourceLoader(name, str(path))
        inner = importlib.util.spec_from_loader(name, loader)
        assert inner is not None
        module = sys.modules[name] = importlib.util.module_from_spec(inner)
        loader.exec_module(module)
        return module

    def untracked_reads(self, tracked: set[Path], named: set[str]) -> list[Finding]:
        """Return a finding for each file or program that was used but is not fingerprinted."""
        if not self.files:  # a function handed to `estimate`, which stores nothing
            return []
        if not (self.opened or self.started):
            return []
        paths = sorted(os.path.relpath(path, self._base) for path in self.untracked(tracked, named))
        findings = [Finding.of("untracked_file", path=path) for path in paths]
        known = {path.resolve() for path in tracked | self.files}
        for program in sorted({path.resolve() for path in self.started} - known):
            if program.is_file() and not is_under(program, [PACKAGE, Path(sys.prefix, "lib")]):
                beside = program.is_relative_to(self._base)
                path = str(program.relative_to(self._base) if beside else program)
                findings.append(Finding.of("untracked_program", path=path))
        self.started.clear()
        return findings

    def untracked(self, tracked: set[Path], named: set[str]) -> list[Path]:
        """Return the files that were read but are not fingerprinted.

        Only Python modules, files in the code's or the study's folder, and `named` files count.
        """
        paths = {(self._base / name).resolve(): name in named for name in self.opened}
        self.opened.clear()
        libraries = (str(PACKAGE), sys.prefix, sys.base_prefix, site.getusersitepackages())
        ignored = [
            Path(folder).resolve() for folder in (*libraries, self._cache, *self._stub_folders)
        ]
        known = {path.resolve() for path in tracked | self.files}
        found = []
        for path, is_named in paths.items():
            if path in known or is_under(path, ignored) or _UNWATCHED_FOLDERS & set(path.parts):
                continue
            wanted = is_named or path.suffix == ".py" or is_under(path, self._roots)
            if wanted and path.is_file():
                found.append(path)
        return sorted(found)

    @contextlib.contextmanager
    def _numba_threads(self) -> Iterator[None]:
        """Limit numba's threads if the code has parallel kernels. Setting a limit starts them."""
        if not any(map(is_parallel, self.variables().values())):
            yield
            return
        import numba

        before = numba.get_num_threads()
        numba.set_num_threads(min(thread_count(), numba.config.NUMBA_NUM_THREADS))
        try:
            yield
        finally:
            numba.set_num_threads(before)

    def _take_modules(self) -> dict[str, ModuleType]:
        """Pop and return the entries of `sys.modules` under this code's top-level names."""
        tops = tuple(f"{name}." for name in self._top_names if name in sys.modules)
        if not tops:
            return {}
        names = [name for name in sys.modules if name in self._top_names or name.startswith(tops)]
        return {name: sys.modules.pop(name) for name in names}


def _imports_so_far() -> tuple[int, str]:
    return len(sys.modules), next(reversed(sys.modules))


def _write_package_stub(package: str, folder: Path, cache: Path) -> str:
    """Write a stub through which a spawned process can import `folder` as `package`.

    Returns the folder to add to `sys.path`.
    """
    file = cache / "packages" / f"{package}.py"
    if not file.exists():
        with contextlib.suppress(OSError):  # only a model that spawns processes will miss it
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_suffix(f".{os.getpid()}")
            draft.write_text(
                f"import sys\n\nsys.dont_write_bytecode = True\n__path__ = [{str(folder)!a}]\n",
                "utf-8",
            )
            draft.replace(file)
    return str(file.parent)


class _SourceLoader(machinery.SourceFileLoader):
    """Always compiles the source. Cached bytecode misses a same-size edit within one second."""

    def get_code(self, fullname: str) -> CodeType:
        return compile(self.get_data(self.path), self.path, "exec", dont_inherit=True)


_active_code: list[UserCode] = []


@cache
def _watch_files() -> None:
    """Install an audit hook that records the files and programs that active user code uses."""

    def note(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _active_code:
            path, _, flags = arguments
            if isinstance(path, str | Path) and not flags & (os.O_WRONLY | os.O_RDWR):
                name = str(path)
                with contextlib.suppress(ValueError):
                    name = importlib.util.source_from_cache(name)
                _active_code[-1].opened.add(name)
        elif event in AUDIT_EVENTS and _active_code:
            # So that files opened by this check are not counted as the model's.
            code = _active_code.pop()
            try:
                code.started.update(programs_seen(event, arguments))
            except (OSError, TypeError, ValueError):  # starting it will report what is wrong
                pass
            finally:
                _active_code.append(code)

    sys.addaudithook(note)


_loaded: dict[tuple[str, Path], UserCode] = {}


def load_function(reference: str | Callable[..., Any], context: Context) -> UserCode:
    """Import the function, and add the files that it depends on to the context."""
    base = context.base.resolve()
    if callable(reference):
        code = UserCode(base, (), set())
        code.function = reference
        return code
    where, _, name = (part.strip() for part in reference.rpartition(":"))
    if where == "__main__":
        raise StudyError(
            "jobs cannot import a function from a notebook or a script that is running; put it in "
            "a file and name that as file.py:function, or pass the function to mcpipe.estimate"
        )
    if not where:
        raise StudyError(f"expected file.py:function, got {shown(reference)}")
    file = context.track(where.replace("\\", "/")).resolve() if where.endswith(".py") else None
    if file:
        roots: tuple[Path, ...] = tuple(dict.fromkeys((file.parent, base)))
        files = import_closure([file], roots)
    else:
        roots = (base,)
        files = _module_sources(where, base)
    context.imports |= mcpipe_imports(files)
    for source in [path for path in files if path.suffix == ".py"]:
        text = source.read_text("utf-8", errors="replace")
        if "numba" in text:  # load numba first, so that the user's own settings for it prevail
            load_compiler()
        named = _BINARY_DATA.findall(text)
        candidates = [root / name for name in named for root in roots]
        context.files.update(filter(os.path.isfile, candidates))
    programs = programs_in([path for path in files if path.suffix == ".py"], roots)
    known = {path.resolve() for path in context.files | files} if programs else set()
    context.started |= {path for path in programs if path.resolve() not in known}
    context.files |= context.started
    data = [
        (path.stat().st_size, path.stat().st_ctime_ns) for path in sorted(context.files - files)
    ]
    state = digest([data, [file_digest(path) for path in sorted(files)]])
    context.files |= files
    code_key = (reference, base)
    if code_key not in _loaded or _loaded[code_key].state != state:
        code = UserCode(base, roots, files, state)
        importlib.invalidate_caches()
        try:
            with code.active():
                module = code.import_file(file) if file else importlib.import_module(where)
        except (Exception, SystemExit) as error:
            raise StudyError(f"importing {where} failed: {describe(error)}") from None
        if not callable(getattr(module, name, None)):
            functions = [key for key, value in vars(module).items() if callable(value)]
            raise StudyError(f"{where} has no function {shown(name)}; {suggest(name, functions)}")
        code.function = getattr(module, name)
        _loaded[code_key] = code
    return _loaded[code_key]


def _module_sources(dotted: str, base: Path) -> set[Path]:
    parts = dotted.split(".")
    if not all(part.isidentifier() for part in parts):
        raise StudyError(
            f"{shown(dotted)} is neither a .py file nor a module's name; write file.py:function "
            "or package.module:function"
        )
    if beside := list(module_files(base, parts)):
        return import_closure(beside, (base,))
    spec = importlib.util.find_spec(parts[0])
    places = list(spec.submodule_search_locations or [spec.origin or ""]) if spec else []
    if not places:
        raise StudyError(f"no module {shown(dotted)} beside the study or among those installed")
    package = Path(places[0]).with_name(parts[0])
    return import_closure(module_files(package.parent, parts), (base,), package)


def describe(error: BaseException) -> str:
    """Describe an exception, with the last line of the user's code in its traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    libraries = (str(PACKAGE), sys.prefix, sys.base_prefix, "<")
    own = [frame for frame in frames if not frame.filename.startswith(libraries)]
    text = f"{type(error).__name__}: {error}"
    if not own:
        return text
    frame = own[-1]
    return f"{text} (at {Path(frame.filename).name}:{frame.lineno}: {frame.line})"
