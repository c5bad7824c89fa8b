"""Runs the examples in the manual: python -m scripts.guides [PAGE ...]

A page is run from top to bottom in an empty folder, as its reader would follow it.

- A code block with `title="trial.yaml"` is written to that file. One with the title
  `"trial.yaml, continued"` is added to the end of the file.
- In a `console` block, each line that begins with `$ ` is a command. The lines after it are
  what it prints.
- An image with a title, as in `![Power](images/power.png "results/trial/figures/power.png")`,
  is a copy of the figure at that path.

Run as a script, this renews the printed output and the images. tests/docs/test_guides.py runs the
pages too, and checks that their numbers still hold.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from scripts.make_gallery import ROOT, copy_figure

_PARTS = re.compile(
    r'^```\w+ title="(?P<file>[^",]+)(?P<continued>, continued)?"\n(?P<text>.*?)^```$'
    r"|^```console\n(?P<session>.*?)^```$"
    r'|!\[[^\]]*\]\((?P<image>\S+) "(?P<figure>[^"]+)"\)',
    re.MULTILINE | re.DOTALL,
)
_COLUMNS = 110


def pages() -> list[Path]:
    """The pages that have commands to run."""
    every = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    return [page for page in every if "\n```console\n" in page.read_text(encoding="utf-8")]


def follow(page: Path, folder: Path, copy_figures: bool = False) -> str:
    """Follow a page in a folder, and return its text with the output that its commands gave."""

    def step(part: re.Match[str]) -> str:
        if part["file"]:
            path = folder / part["file"]
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a" if part["continued"] else "w", encoding="utf-8") as file:
                file.write(part["text"])
        elif part["session"]:
            commands = re.findall(r"^\$ (.*)", part["session"], re.MULTILINE)
            session = "".join(f"$ {line}\n{_output_of(line, folder)}" for line in commands)
            return f"```console\n{session}```"
        elif not (folder / part["figure"]).is_file():
            raise FileNotFoundError(f"{page.name} shows {part['figure']}, which was not drawn")
        elif copy_figures:
            copy_figure(folder / part["figure"], page.parent / part["image"])
        return part[0]

    return _PARTS.sub(step, page.read_text(encoding="utf-8"))


def _output_of(command: str, folder: Path) -> str:
    """What the command prints to standard output. Progress bars go to standard error."""
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    variables = os.environ | {"PATH": programs, "COLUMNS": str(_COLUMNS)}
    done = subprocess.run(
        command, shell=True, cwd=folder, env=variables, capture_output=True, encoding="utf-8"
    )
    if done.returncode:
        raise RuntimeError(f"`{command}` failed:\n{done.stdout}{done.stderr}")
    printed = done.stdout.replace(f"{folder.resolve()}{os.sep}", "")
    return "".join(f"{line.rstrip()}\n" for line in printed.splitlines())


def main(chosen: list[Path]) -> None:
    for page in chosen or pages():
        print(page.name, flush=True)
        with tempfile.TemporaryDirectory() as folder:
            page.write_text(follow(page, Path(folder), copy_figures=True), encoding="utf-8")


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]])
