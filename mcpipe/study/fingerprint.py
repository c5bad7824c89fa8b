"""Computes a case's fingerprint, the digest that decides whether stored batches can be reused.

The first release included digests of mcpipe's own sources. They are still included, but frozen at
the values in data/first_release.json, so that editing mcpipe changes no fingerprint. Only a
correction does that; see the package `corrections`.
"""

import json
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import PurePath
from typing import Any

from mcpipe.provenance.digests import digest
from mcpipe.study.corrections import Subject, corrections_for
from mcpipe.system.paths import PACKAGE


@dataclass(frozen=True)
class Fingerprint:
    value: str
    code: str  # the frozen digest of a built-in model, or the version of a plugin's package
    corrections: dict[str, str]  # those that apply, each with the fingerprint before it


def fingerprint(
    subject: Subject,
    settings: list[Any],
    files: Mapping[str, str],
    implied: Mapping[str, Collection[str]],
    version: str = "",
) -> Fingerprint:
    """Return the fingerprint of a case.

    `settings` holds the seed, the stream key, the model, its parameters and the generator. `files`
    maps the user's files to their digests. `implied` lists, by correction, the files that are
    tracked only since that correction, and so enter the digest with it. `version` is the version of
    the package that provides the model, unless that is mcpipe.
    """
    later = {name for names in implied.values() for name in names}
    named = {name: content for name, content in files.items() if name not in later}
    contents = _contents(named | _imported_files(subject.imports))
    code = version or _first_release()["models"].get(subject.model, "")
    value = digest(json.dumps([*settings, contents, code], default=repr))[:20]
    corrections = {}
    for name in corrections_for(subject):
        corrections[name] = value
        more = _contents({k: files[k] for k in implied.get(name, ())})
        value = digest([value, name, *more])[:20]
    return Fingerprint(value, code, corrections)


def _contents(files: Mapping[str, str]) -> list[tuple[str, str]]:
    return sorted((PurePath(name).name, content) for name, content in files.items())


@cache
def _first_release() -> dict[str, Any]:
    """Load the first release's digests.

    `models` has a digest for each model. `files` has a row for each source file, with its path, its
    digest, and the numbers of the rows that it imports.
    """
    return json.loads((PACKAGE / "data/first_release.json").read_bytes())


def _imported_files(imports: Iterable[str]) -> dict[str, str]:
    """Return the digests of the source files that these imports loaded in the first release."""
    rows = _first_release()["files"]
    paths = set()
    for dotted in imports:
        parts = dotted.split(".")[1:]
        for depth in range(1, len(parts) + 1):
            stem = "/".join(parts[:depth])
            paths |= {f"{stem}.py", f"{stem}/__init__.py"}
    waiting = [row for row in rows if row[0] in paths]
    found = {}
    while waiting:
        path, content, imported = waiting.pop()
        if f"mcpipe:{path}" not in found:
            found[f"mcpipe:{path}"] = content
            waiting += [rows[i] for i in imported]
    return found
