"""requirements.txt: the installed version of each package that a study needs."""

import json
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from packaging.requirements import InvalidRequirement, Requirement
from packaging.utils import canonicalize_name

from mcpipe.provenance import release
from mcpipe.provenance.sources import imported_packages


def requirements_text(
    sources: Iterable[Path], modules: Iterable[str], made_with: Mapping[Any, Any]
) -> str:
    """Pin mcpipe's dependencies, and the packages that `sources` import or that hold `modules`.

    `made_with` is a merged file's attributes. A version recorded there overrides the installed one.
    """
    providers = metadata.packages_distributions()
    imported = imported_packages(sources) | {name.partition(".")[0] for name in modules}
    wanted = ["mcpipe", *(name for each in sorted(imported) for name in providers.get(each, ()))]
    recorded: dict[str, str] = {
        canonicalize_name(k): v for k, v in json.loads(made_with["versions"]).items()
    }
    lines = [
        f"# The results were made with Python {recorded['python']} and these packages.",
        "# A line that is a comment names a package that was installed from its source, and not",
        f"# from an index. Install it that way too. This file was written by mcpipe {release()}.",
    ]
    for name, found in sorted(_closure(wanted).items()):
        from_source = name == "mcpipe" or found.read_text("direct_url.json")
        lines.append(f"{'# ' * bool(from_source)}{name}=={recorded.get(name, found.version)}")
    return "\n".join(lines) + "\n"


def _closure(names: list[str]) -> dict[str, metadata.Distribution]:
    """These distributions, and all that they need on this machine."""
    found: dict[str, metadata.Distribution] = {}
    while names:
        name = canonicalize_name(names.pop())
        if name in found:
            continue
        try:
            found[name] = metadata.distribution(name)
            needs = [Requirement(text) for text in found[name].requires or ()]
        except (metadata.PackageNotFoundError, InvalidRequirement):
            continue
        names += [
            each.name for each in needs if not each.marker or each.marker.evaluate({"extra": ""})
        ]
    return found
