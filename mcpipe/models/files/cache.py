"""A cache of what the user's reader returned, so that it reads only new and edited files."""

import io
import json
import zipfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import numpy as np

from mcpipe.diagnostics.finding import Finding
from mcpipe.models.readers.output import Output
from mcpipe.statistics.tally import Mean, Spread, Tally
from mcpipe.system.caches import keep_in_cache


class Cache:
    """The cached outputs of one case. If an entry is missing or damaged, its file is read again."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._used: set[str] = set()

    def get(self, key: str, read: Callable[[], Output]) -> Output:
        path = self._folder / f"{key}.npz"
        self._used.add(path.name)
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return _load(path)
        output = read()
        _store(output, path)
        return output

    def drop_unused(self) -> None:
        for path in self._folder.glob("*"):
            if path.name not in self._used:
                with suppress(OSError):
                    path.unlink()


def _store(output: Output, path: Path) -> None:
    record = vars(output) | {"tallies": {k: t.to_json() for k, t in output.tallies.items()}}
    del record["scores"]
    record["findings"] = [finding.to_json() for finding in output.findings]
    content = io.BytesIO()
    np.savez(content, json.dumps(record).encode(), *map(np.array, output.scores.values()))
    keep_in_cache(path, content.getbuffer())


def _load(path: Path) -> Output:
    with path.open("rb") as file, np.load(file) as arrays:
        text, *rows = arrays.values()
    record = json.loads(text.item())
    tallies = {name: Tally.from_json(tally) for name, tally in record.pop("tallies").items()}
    record["findings"] = list(map(Finding.from_json, record["findings"]))
    scores = [Mean(*each) if len(each) == 1 else Spread(*each) for each in rows]
    return Output(tallies, dict(zip(tallies, scores, strict=True)), **record)
