"""Where mcpipe's own files lie, and whether a path lies in certain folders."""

from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def snakefile() -> str:
    """Return the path of mcpipe's Snakefile, so that your own workflow can use it as a `module`.

    Examples
    --------
    >>> from pathlib import Path
    >>> Path(mcpipe.snakefile()).name
    'Snakefile'
    """
    return str(bundled("Snakefile"))


def bundled(name: str) -> Path:
    """The Snakefile, workflow/, config.yaml or examples/: in the wheel, or else in the checkout."""
    in_wheel = PACKAGE / "bundled"
    return in_wheel / name if in_wheel.is_dir() else PACKAGE.parent / name


def is_under(path: Path, folders: Iterable[Path | str]) -> bool:
    """Whether the path is one of the folders, or lies inside one."""
    return any(path.is_relative_to(folder) for folder in folders)
