"""The examples, as studies to start from."""

import re
from pathlib import Path

from mcpipe.errors import StudyError, shown, suggest
from mcpipe.system.paths import bundled

SCHEMA = "study.schema.json"


def studies() -> dict[str, Path]:
    examples = {path.stem: path for path in sorted(bundled("examples").glob("*.yaml"))}
    return {"starter": examples["starter"], "tour": bundled("config.yaml")} | examples


def descriptions() -> dict[str, str]:
    """Each template's opening comment."""
    return {name: _body(path).splitlines()[0].lstrip("# ") for name, path in studies().items()}


def install(template: str, study: Path) -> list[Path]:
    """Copy a template, the files that it names, and the schema. Nothing is overwritten."""
    source = studies().get(template)
    if source is None:
        raise StudyError(f"unknown template {shown(template)}; {suggest(template, studies())}")
    text = _body(source)
    files = {study: f"# yaml-language-server: $schema={SCHEMA}\n{text}".encode()}
    for name in re.findall(r"\b(?:examples/)?(?:models|data)/[\w.]+", text):
        files[study.parent / name] = (source.parent / name).read_bytes()
    for path, content in files.items():
        if path.exists() and (path == study or path.read_bytes() != content):
            raise StudyError(f"{path} exists already; name another folder or file")
    if not (study.parent / SCHEMA).exists():
        files[study.parent / SCHEMA] = bundled(f"workflow/schemas/{SCHEMA}").read_bytes()
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return list(files)


def _body(path: Path) -> str:
    return re.sub(r"\A# yaml-language-server.*\n", "", path.read_text(encoding="utf-8"))
