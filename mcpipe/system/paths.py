"""Where mcpipe's own files lie."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]


def snakefile() -> str:
    """The path of mcpipe's Snakefile, for a `module` in the user's own."""
    return str(bundled("Snakefile"))


def bundled(name: str) -> Path:
    """The Snakefile, workflow/, config.yaml or examples/: in the wheel, or else in the checkout."""
    in_wheel = PACKAGE / "bundled"
    return in_wheel / name if in_wheel.is_dir() else PACKAGE.parent / name
