"""Where the user's files go in an archive, and how their paths are kept out of it."""

import html
import os
import re
import sys
import sysconfig
import tempfile
from collections.abc import Iterable, Mapping
from pathlib import Path, PurePosixPath

from mcpipe.archive.layout import STUDY
from mcpipe.storage.summary import markdown_text
from mcpipe.system.paths import is_under

_OUTSIDE = "outside"  # beside the study, for the files that it names by absolute paths
_SYSTEM = ("/usr", "/bin", "/sbin", "/lib", "/lib64", "/opt/homebrew")
_PATH_BEGINS = r"(?:(?<![\w.~/-])|(?<=\\n)|(?<=-[IL])|(?<=://))"
_PATH_ENDS = r"(?![\w-]|\.\w)"


class Places:
    """Maps the user's files to paths in an archive, and rewrites local paths in text to match.

    `names` are the files as the study gives them: relative to `base`, or absolute. Files above the
    study's folder keep their relative paths, so the study lies as deep in the archive as they need.
    The folders in between get a neutral name. `trees` are the folders that patterns search, whose
    inner layout is kept. `elsewhere` maps the paths of data that is not archived to the text that
    replaces them.
    """

    def __init__(
        self,
        base: Path,
        results: Path,
        names: Iterable[str],
        trees: Iterable[str] = (),
        elsewhere: Mapping[str, str] | None = None,
    ) -> None:
        self._base = base
        paths = {name: self._path(name) for name in names}
        self._trees = {name: self._path(name) for name in trees}
        # Programs and libraries, which are not the study's own.
        self.installed = sorted({path for path in paths.values() if _is_installed(path, base)})
        own = {name: path for name, path in paths.items() if path not in self.installed}
        inside = self._from_the_study(own)
        depth = max(Path(name).parts.count("..") for name in inside.values())
        self.study = PurePosixPath(STUDY, *["folder"] * depth)
        self.members = {
            path: os.path.normpath(self.study / inside[path]) for path in sorted(inside)
        }

        spellings = {str(_home()): "~", sys.prefix: "PYTHON_PREFIX"}
        spellings |= dict.fromkeys(
            map(str, (results.resolve(), results.resolve().parent)), "results"
        )
        spellings |= {str(p.parent): str(Path(inside[p]).parent) for p in inside} | {str(base): "."}
        spellings |= {str(p): p.name for p in self.installed if not is_under(p, _SYSTEM)}
        spellings |= {str(path): name for path, name in inside.items()}
        for name, path in own.items():
            if _is_absolute(name) or inside[path].startswith(f"{_OUTSIDE}/"):
                spellings[name] = spellings[os.path.relpath(path, base)] = inside[path]
        for name, tree in self._trees.items():
            for path in (path for path in inside if path.is_relative_to(tree)):
                if _is_absolute(name) or inside[path].startswith(f"{_OUTSIDE}/"):
                    below = len(path.relative_to(tree).parts)
                    spellings[name] = spellings[str(tree)] = str(
                        Path(inside[path]).parents[below - 1]
                    )
        # A bare word may be more than a folder's name, and says nothing about this machine.
        spellings |= {k: v for k, v in (elsewhere or {}).items() if not re.fullmatch(r"[\w-]+", k)}
        self._replacements = {
            escaped(old): escaped(new)
            for old, new in spellings.items()
            if old != new and not _is_public(old)
            for escaped in (markdown_text, html.escape, str)
        }
        longest_first = map(re.escape, sorted(self._replacements, key=len, reverse=True))
        self._pattern = re.compile(
            f"{_PATH_BEGINS}(?:{'|'.join(longest_first) or '(?!)'}){_PATH_ENDS}"
        )

    def _path(self, name: str) -> Path:
        return Path(os.path.normpath(self._base / Path(name).expanduser()))

    def _from_the_study(self, own: dict[str, Path]) -> dict[Path, str]:
        """Each file's path in the archive, as seen from the study there."""
        base, home = self._base, _home()
        near = {
            path: os.path.relpath(path, base)
            for name, path in own.items()
            if path.is_relative_to(base) or not _is_absolute(name)
            # A path that leads into the home from outside it would spell out the user's name.
            if base.is_relative_to(home) or not path.is_relative_to(home)
        }
        far = {
            path: min(filter(path.is_relative_to, self._trees.values()), default=path.parent)
            for path in set(own.values()) - near.keys()
        }
        numbers = {folder: i for i, folder in enumerate(sorted(set(far.values())), 1)}
        return near | {
            path: f"{_OUTSIDE}/{numbers[folder]}/{path.relative_to(folder)}"
            for path, folder in far.items()
        }

    def cleaned(self, text: str) -> str:
        """Return the text with each path of this machine replaced by its form in the archive."""
        return self._pattern.sub(lambda found: self._replacements[found[0]], text)

    def has_private_path(self, content: bytes) -> bool:
        """Whether a file that cannot be edited names the study's folder, or the user's home."""
        folders = [str(each) for each in (self._base, _home()) if not _is_public(str(each))]
        return any(os.fsencode(folder + os.sep) in content for folder in folders)


def _home() -> Path:
    """Return the user's home folder, or a path with nothing under it if there is no home."""
    return Path(os.path.abspath(os.path.expanduser("~")))  # noqa: PTH100, PTH111


def _is_absolute(name: str) -> bool:
    return Path(name).expanduser().is_absolute()


def _is_installed(path: Path, base: Path) -> bool:
    folders = [*_SYSTEM, *(sysconfig.get_path(name) for name in ("purelib", "stdlib", "scripts"))]
    elsewhere = [folder for folder in folders if not base.is_relative_to(folder)]
    return is_under(path, elsewhere) or "site-packages" in path.parts


def _is_public(folder: str) -> bool:
    """Whether every machine has it, so that it says nothing about the user."""
    return folder in ("/", "/tmp", tempfile.gettempdir(), "/usr/local", *_SYSTEM)
