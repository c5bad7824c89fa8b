"""A case's fingerprint: the digest of all that decides whether its stored batches may be used.

The first release put digests of mcpipe's own sources into it. They stay there, fixed at the values
in data/first_release.json, so that no edit to mcpipe moves a fingerprint. Only a correction does.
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
    code: str  # the model's constant, or its package's version
    corrections: dict[str, str]  # each one that touches the case, with the value before it


def fingerprint(
    subject: Subject,
    settings: list[Any],
    files: Mapping[str, str],
    implied: Mapping[str, Collection[str]],
    version: str = "",
) -> Fingerprint:
    """`settings` are the seed, the stream's key, the model, its parameters and the generator.

    Some of the files are `implied`, and enter only with the correction that began to track them.
    `version` is that of the package that holds the model, if it is not mcpipe.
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
    """`models` has each model's constant; `files` each source's path, digest and imported rows."""
    return json.loads((PACKAGE / "data/first_release.json").read_bytes())


def _imported_files(imports: Iterable[str]) -> dict[str, str]:
    """The digests of the sources that these imports ran in the first release."""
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
