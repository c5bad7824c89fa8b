"""Hooks for MkDocs, which let the manual link to files outside docs/.

The pages are also read in the repository, so they link to the README and to examples by relative
paths. In the site, the README becomes the home page, and any other such file or folder becomes a
page that shows its text. A link to something that does not exist is left alone, so that MkDocs
reports it.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
README = ROOT / "README.md"
_LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
_LANGUAGES = {".py": "python", ".yaml": "yaml", ".toml": "toml", ".tex": "latex", ".c": "c"}
_LONGEST = 40_000  # bytes of a file that is shown as part of its folder


def on_files(files: Files, config: MkDocsConfig) -> Files:
    files.append(File.generated(config, "index.md", content=README.read_text(encoding="utf-8")))
    linked = {
        (page.parent / link).resolve()
        for page in [README, *DOCS.rglob("*.md")]
        for link in _LINK.findall(page.read_text(encoding="utf-8"))
    }
    for path in sorted(linked - {README}):
        if path.exists() and not path.is_relative_to(DOCS):
            listing = _listing(path)
            hidden = InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _place(path), content=listing, inclusion=hidden))
    return files


def on_page_markdown(markdown: str, page: Page, config: MkDocsConfig, files: Files) -> str:
    place = Path(page.file.src_uri)
    source = README if place == Path("index.md") else DOCS / place
    if not source.exists():  # a listing
        return markdown

    def in_site(link: re.Match[str]) -> str:
        target = (source.parent / link[0]).resolve()
        return os.path.relpath(_place(target), place.parent) if target.exists() else link[0]

    return _LINK.sub(in_site, markdown)


def _place(path: Path) -> str:
    """Where a file of the repository is in the site."""
    if path == README:
        return "index.md"
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    return f"source/{path.relative_to(ROOT).as_posix()}.md"


def _listing(path: Path) -> str:
    """A page with the text of a file, or of each small text file in a folder."""
    parts = ["---\nsearch: {exclude: true}\n---", f"# {path.relative_to(ROOT).as_posix()}"]
    inside = [f for f in sorted(path.rglob("*")) if f.is_file() and f.stat().st_size < _LONGEST]
    for file in inside if path.is_dir() else [path]:
        try:
            text = file.read_text(encoding="utf-8")
        except UnicodeDecodeError:
            continue
        name = file.relative_to(path.parent).as_posix()
        parts.append(f'````{_LANGUAGES.get(file.suffix, "text")} title="{name}"\n{text}\n````')
    return "\n\n".join(parts)
