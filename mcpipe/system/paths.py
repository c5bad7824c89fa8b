"""Where mcpipe's own files lie."""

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
