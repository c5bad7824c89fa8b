"""Keeping `paper/` up to date: a file is either made from the current results or removed."""

import os
from collections.abc import Iterator

from mcpipe.errors import McpipeError
from mcpipe.paper.build import Paper
from mcpipe.paper.check import files_of
from mcpipe.pipeline.stamps import Stamp, digest_if_there
from mcpipe.provenance import release
from mcpipe.provenance.digests import digest
from mcpipe.storage.files import write_bytes
from mcpipe.study.figures import Captions
from mcpipe.system.paper_files import Item


def make(paper: Paper, item: Item) -> None:
    inputs = _inputs(paper, item)
    contents, used = paper.make(item)
    for path, content in contents.items():
        write_bytes(path, content)
    read = {os.path.relpath(path, paper.base): digest_if_there(path) for path in sorted(used)}
    outputs = paper.files(item)
    stamp = _stamp(paper, item)
    for path in set(stamp.files).difference(outputs):  # as in a format that has been dropped
        path.unlink(missing_ok=True)
    stamp.write(outputs, {"inputs": inputs, "read": read})


def make_all(paper: Paper) -> None:
    """Make every item that can be made, and then raise the first error, if there was one."""
    remove_outdated(paper)
    errors = []
    for item in paper.wanted:
        try:
            make(paper, item)
        except McpipeError as error:
            errors.append(error)
    if errors:
        raise errors[0]


def is_current(paper: Paper, item: Item) -> bool:
    return _stamp(paper, item).current and not is_outdated(paper, item)


def is_outdated(paper: Paper, item: Item) -> bool:
    """Whether it was made from other settings, results or files. A newer mcpipe does not count."""
    note = _stamp(paper, item).content
    if not note:
        return False
    if item not in paper.settings.items() or note["inputs"] != _inputs(paper, item):
        return True
    return any(digest_if_there(paper.base / name) != was for name, was in note["read"].items())


def is_intact(paper: Paper, item: Item) -> bool:
    """Whether the item's files exist and match their inputs, even if another release made them."""
    return _stamp(paper, item).intact and not is_outdated(paper, item)


def names_read(paper: Paper, item: Item) -> list[str]:
    """Return the user's files that the item is made from, as far as they are known."""
    read = (_stamp(paper, item).content or {}).get("read", ())
    return [*files_of(paper.settings.specs_of(item), paper.base), *read]


def remove_outdated(paper: Paper) -> None:
    """Delete outdated files, so that a manuscript fails to build rather than use an old number."""
    for item in stamped(paper):
        if is_outdated(paper, item):
            stamp = _stamp(paper, item)
            for path in stamp.files:
                path.unlink(missing_ok=True)
            stamp.remove()


def stamped(paper: Paper) -> Iterator[Item]:
    """Yield the items that have been made in this results folder."""
    for path in sorted(paper.folder.state("paper/any").parent.glob("*/*.json")):
        yield Item(path.parent.name, path.stem)


def _stamp(paper: Paper, item: Item) -> Stamp:
    return Stamp(paper.folder, f"paper/{item.kind}/{item.name}", release())


def _inputs(paper: Paper, item: Item) -> str:
    """Return a digest of the merged files, settings and data files that the item depends on."""
    names, specs = paper.experiments_of(item), paper.settings.specs_of(item)
    # The digest must be the same for the study and for its manifest, which leaves out defaults.
    words = {name: paper.figures.experiments.get(name, Captions()) for name in names}
    look = paper.figures.model_dump(exclude={"experiments"})
    return digest(
        [
            {name: digest_if_there(paper.folder.merged(name)) for name in names},
            repr(specs),
            repr(words) if item.kind in ("plots", "tables") else "",
            repr(look) if item.kind == "plots" else "",
            {name: digest_if_there(path) for name, path in files_of(specs, paper.base).items()},
        ]
    )
