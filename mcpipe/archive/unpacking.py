"""Opening an archive that someone else may have written. No code of it runs here."""

import json
import shutil
import stat
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from mcpipe.archive import layout
from mcpipe.errors import StorageError, shown
from mcpipe.provenance.digests import file_digest


class Unverifiable(StorageError):
    """An archive that cannot be checked, so that nothing is known about its results."""

    status = 2


def unpack(path: Path, folder: Path) -> tuple[int, list[str]]:
    """Extract the archive. Return its number of files, and a message on each checksum mismatch."""
    if path.is_dir():
        raise Unverifiable(f"{path} is a folder; give the archive's zip file itself")
    try:
        with zipfile.ZipFile(path) as file:
            members = [member for member in file.infolist() if not member.is_dir()]
            _check_members(path, members, folder)
            for member in members:
                _extract(file, member, folder / member.filename)
    except (zipfile.BadZipFile, EOFError, NotImplementedError, RuntimeError) as error:
        raise Unverifiable(f"cannot read {path} as a zip file: {error}") from None
    except OSError as error:
        raise Unverifiable(f"cannot unpack {path}: {error.strerror}") from None
    names = [member.filename for member in members if member.filename != layout.CHECKSUMS]
    lines = (folder / layout.CHECKSUMS).read_text("utf-8", "replace").splitlines()
    expected = {name: digest for digest, _, name in (line.partition("  ") for line in lines)}
    problems = [f"{name} is missing" for name in sorted(expected.keys() - set(names))]
    for name in names:
        if name not in expected:
            problems.append(f"{name} was added after the archive was made")
        elif file_digest(folder / name) != expected[name]:
            problems.append(f"{name} does not match its checksum")
    return len(names), problems


def read_contents(folder: Path) -> dict[str, Any]:
    try:
        contents = json.loads((folder / layout.CONTENTS).read_bytes())
        version, study_file = int(contents["format"]), str(contents["study_file"])
    except (OSError, ValueError, KeyError, TypeError):
        raise Unverifiable(f"the archive's {layout.CONTENTS} is damaged") from None
    if version > layout.FORMAT:
        raise Unverifiable(f"the archive has format {version}; upgrade mcpipe to check it")
    if not _stays_inside(study_file):
        raise Unverifiable(f"the archive names a study outside itself: {shown(study_file)}")
    return contents


def _stays_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return not (path.is_absolute() or ".." in path.parts or "\\" in name or name[1:2] == ":")


def _check_members(path: Path, members: list[zipfile.ZipInfo], folder: Path) -> None:
    names = [member.filename for member in members]
    for member in members:
        if not _stays_inside(member.filename) or stat.S_ISLNK(member.external_attr >> 16):
            raise Unverifiable(
                f"{path} holds {shown(member.filename)}, which could lead outside the folder that "
                "it is unpacked in; nothing was unpacked"
            )
    if layout.CONTENTS not in names or layout.CHECKSUMS not in names:
        raise Unverifiable(f"{path} was not written by `mcpipe archive`")
    if len(set(names)) < len(names):
        raise Unverifiable(f"{path} holds two files of the same name")
    folder.mkdir(parents=True, exist_ok=True)
    if (size := sum(member.file_size for member in members)) > shutil.disk_usage(folder).free:
        raise Unverifiable(f"{path} needs {size / 1e6:,.0f} MB; give --folder on a larger disk")


def _extract(file: zipfile.ZipFile, member: zipfile.ZipInfo, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    with target.open("xb") as copy:
        try:
            with file.open(member) as source:
                shutil.copyfileobj(source, copy)
        except (zipfile.BadZipFile, zlib.error):
            copy.truncate(0)  # its checksum will report it
    if member.external_attr >> 16 & stat.S_IXUSR:
        target.chmod(0o755)
