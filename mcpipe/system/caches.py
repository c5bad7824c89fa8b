"""Where caches are kept, when the user's home may be missing, read-only or over its quota."""

import atexit
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

_TEST_BYTES = 2**18  # a quota is not felt until something is written
_unusable: list[str] = []  # the folders that were passed over


@cache
def own_cache() -> Path:
    """The folder for mcpipe's compiled code, and for whatever else only saves time."""
    chosen = os.environ.get("MCPIPE_CACHE") or _in_home("XDG_CACHE_HOME", ".cache", "mcpipe")
    # It holds code, so one that another user has prepared is not to be trusted.
    if _can_write(chosen) and _is_ours(Path(chosen)):
        return Path(chosen).absolute()
    return _in_place_of(chosen, "MCPIPE_CACHE", "compiled")


def keep_in_cache(path: Path, content: bytes | memoryview) -> None:
    """Other processes see the whole file or none. On a full disk, it is simply not kept."""
    draft = path.with_suffix(f".{os.urandom(8).hex()}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError:
        with suppress(OSError):
            draft.unlink()


@cache
def redirect_library_caches() -> None:
    """Give Snakemake and matplotlib other folders if they cannot write to their usual ones."""
    if not _can_write(usual := _in_home("XDG_CACHE_HOME", ".cache")):
        _in_place_of(usual, "XDG_CACHE_HOME", "cache")
    if (usual := _in_home("XDG_CONFIG_HOME", ".config")).startswith("~"):
        _in_place_of(usual, "XDG_CONFIG_HOME", "config")
    usual = os.environ.get("MPLCONFIGDIR") or _in_home("XDG_CONFIG_HOME", ".config", "matplotlib")
    if (sys.platform == "linux" or _unusable) and not _can_write(usual):
        _in_place_of(usual, "MPLCONFIGDIR", "matplotlib")


def _in_home(variable: str, default: str, *inside: str) -> str:
    """Return a path under an XDG variable or the home folder. With no home, it begins with ~."""
    return os.path.join(os.environ.get(variable) or os.path.expanduser(f"~/{default}"), *inside)  # noqa: PTH111, PTH118


def _can_write(folder: str) -> bool:
    if folder.startswith("~"):
        return False
    try:
        Path(folder).mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as test_file:
            test_file.write(bytes(_TEST_BYTES))
    except OSError:
        return False
    return True


def _is_ours(folder: Path) -> bool:
    return not hasattr(os, "getuid") or folder.stat().st_uid == os.getuid()


def _in_place_of(usual: str, variable: str, name: str) -> Path:
    """Return a temporary folder to use instead of `usual`, printing a note the first time.

    The folder is put in the environment variable, so child processes use it without another note.
    """
    if not _unusable:
        print(
            f"note: mcpipe cannot write to {usual}, so it keeps its caches in {_spare()}",
            file=sys.stderr,
        )
    _unusable.append(usual)
    folder = _spare() / name
    with suppress(OSError):  # without a cache, kernels are just compiled again
        folder.mkdir(exist_ok=True)
    os.environ[variable] = str(folder)
    return folder


@cache
def _spare() -> Path:
    """A temporary folder that later runs find again, unless another user has taken its name."""
    folder = Path(tempfile.gettempdir(), f"mcpipe-{os.getuid() if hasattr(os, 'getuid') else 0}")
    if not folder.is_symlink() and _can_write(str(folder)) and _is_ours(folder):
        return folder
    folder = Path(tempfile.mkdtemp(prefix="mcpipe-"))
    atexit.register(_remove, folder, os.getpid())
    return folder


def _remove(folder: Path, maker: int) -> None:
    if os.getpid() == maker:  # and not one of its forks
        shutil.rmtree(folder, ignore_errors=True)
