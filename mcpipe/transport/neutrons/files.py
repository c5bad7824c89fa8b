"""Reading the attributes of a library's HDF5 files, and refusing what cannot be sampled."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mcpipe.errors import StudyError

Node = Any  # a group or a dataset of h5py
_VERSION = 3


class UnsupportedError(Exception):
    """Raised for a law or a form of data that mcpipe cannot sample. Its message names it."""


def text(node: Node, name: str = "type") -> str:
    value = node.attrs[name]
    return value.decode() if isinstance(value, bytes) else str(value)


def numbered(group: Node, prefix: str) -> list[Node]:
    """The group's members `prefix_0`, `prefix_1` and so on, in numerical order."""
    names = [name for name in group if name.startswith(f"{prefix}_")]
    return [group[name] for name in sorted(names, key=lambda name: int(name.rpartition("_")[2]))]


@contextmanager
def opened(path: Path, name: str) -> Iterator[Node]:
    """Open the HDF5 group of a nuclide or a thermal table. Any fault becomes a StudyError."""
    import h5py

    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["version"][0])
            if version != _VERSION:
                raise UnsupportedError(f"version {version} of OpenMC's format, and not {_VERSION}")
            yield file[name]
    except UnsupportedError as error:
        raise StudyError(
            f"{name} cannot be simulated: its file {path.name} uses {error}. Take {name} from "
            "another library"
        ) from None
    except (OSError, KeyError, ValueError, IndexError) as error:
        raise StudyError(
            f"cannot read {name} from {path}: {error}. The file is damaged, or is not nuclear data "
            "in OpenMC's HDF5 format"
        ) from None
