"""What an archive says about itself: a README for people, and RO-Crate metadata for programs."""

import mimetypes
import shlex
from collections.abc import Mapping
from datetime import date
from pathlib import PurePosixPath
from typing import Any, NamedTuple
from urllib.parse import quote

from mcpipe.archive.layout import CHECKSUMS, CRATE, RESULTS
from mcpipe.provenance.version import VERSION
from mcpipe.storage.summary import markdown_text

_SPECIFICATION = "https://w3id.org/ro/crate/1.1"
_FORMATS = {
    ".nc": "application/x-netcdf",
    ".yaml": "application/yaml",
    ".yml": "application/yaml",
    ".md": "text/markdown",
    ".tex": "application/x-tex",
}


class Member(NamedTuple):
    size: int
    sha256: str


def readme(contents: Mapping[str, Any], python: str) -> str:
    study = PurePosixPath(contents["study_file"])
    lines = [
        f"# {markdown_text(contents['study'])}",
        "",
        f"This archive holds a Monte Carlo study and its results. mcpipe {VERSION} wrote it.",
        "",
        "| path | what it holds |",
        "|---|---|",
        f"| {markdown_text(str(study))} | the study, with its models and data beside it |",
        f"| {RESULTS}/report.html | the results and their charts, in one page |",
        f"| {RESULTS}/merged/ | the results as netCDF files, which xarray opens |",
        f"| {RESULTS}/paper/ | the methods, and the study's own plots, tables and numbers |",
        *[f"| {RESULTS}/batches/ | every batch behind the results |"] * contents["batches"],
        "| requirements.txt | the versions of the Python packages |",
        f"| {CHECKSUMS}, {CRATE} | a checksum of each file, and metadata |",
        "",
        f"To check the results, install mcpipe {VERSION} and the packages in requirements.txt.",
        "Then run `mcpipe verify` with the name of the zip file. The versions in requirements.txt",
        f"are for Python {python}. With another Python, skip that file: `verify` still works.",
        "",
        "To run the whole study again, unpack the archive and use:",
        "",
        f"    cd {shlex.quote(str(study.parent))}",
        f"    mcpipe run {shlex.quote(study.name)}",
        "",
        "## Not included",
        "",
        f"- mcpipe {VERSION} itself, and the packages in requirements.txt.",
        *(f"- {markdown_text(text)}" for text in contents["left_out"]),
    ]
    if contents["changed"]:
        lines += [
            "",
            "## Changed",
            "",
            "In these files, paths were made relative to the study.",
            "",
        ]
        lines += [f"- {markdown_text(name)}" for name in contents["changed"]]
    return "\n".join(lines) + "\n"


def crate(
    contents: Mapping[str, Any], members: Mapping[str, Member], licence: str | None
) -> dict[str, Any]:
    def links(names: Any) -> list[dict[str, str]]:
        return [{"@id": quote(name)} for name in names]

    files = [
        {
            "@id": quote(name),
            "@type": "File",
            "name": PurePosixPath(name).name,
            "contentSize": str(member.size),
            "encodingFormat": _format(name),
        }
        for name, member in members.items()
    ]
    outputs = [name for name in members if name.startswith(f"{RESULTS}/")]
    root = {
        "@id": "./",
        "@type": "Dataset",
        "name": contents["study"],
        "description": f"The Monte Carlo study '{contents['study']}', with its results.",
        "datePublished": date.today().isoformat(),
        "license": licence or "The authors have not stated a licence.",
        "hasPart": links(members),
        "mentions": {"@id": "#run"},
    }
    run = {
        "@id": "#run",
        "@type": "CreateAction",
        "name": "The run of the study",
        "instrument": {"@id": "#mcpipe"},
        "object": links([contents["study_file"]]),
        "result": links(outputs),
    }
    descriptor = {
        "@id": CRATE,
        "@type": "CreativeWork",
        "conformsTo": {"@id": _SPECIFICATION},
        "about": {"@id": "./"},
    }
    software = {
        "@id": "#mcpipe",
        "@type": "SoftwareApplication",
        "name": "mcpipe",
        "version": VERSION,
    }
    return {
        "@context": f"{_SPECIFICATION}/context",
        "@graph": [descriptor, root, run, software, *files],
    }


def _format(name: str) -> str:
    known = _FORMATS.get(PurePosixPath(name).suffix) or mimetypes.guess_type(name)[0]
    return known or "application/octet-stream"
