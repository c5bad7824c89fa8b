"""The paths of the files in a study's results folder."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcpipe.errors import StorageError
from mcpipe.storage.files import check_format, read_json


@dataclass(frozen=True)
class Folder:
    """A study's results folder, `<output>/<study>/`."""

    path: Path

    def batches(self, experiment: str) -> Path:
        return self.path / "batches" / experiment

    def merged(self, experiment: str) -> Path:
        return self.path / "merged" / f"{experiment}.nc"

    def timings(self, experiment: str) -> Path:
        """The measured times that decided how many batches were run."""
        return self.path / "decisions" / f"{experiment}.json"

    def figures(self, experiment: str) -> Path:
        return self.path / "figures" / experiment

    def checked(self, experiment: str) -> Path:
        """The folder for the figures of `check --draw`, separate from those of the last run."""
        return self.path / "check" / experiment

    def previews(self, experiment: str) -> Path:
        """The folder for the report's images, if the figures' own formats cannot be embedded."""
        return self.path / ".state" / "previews" / experiment

    def figure_list(self, experiment: str) -> Path:
        return self.state(f"figure-lists/{experiment}")

    @property
    def paper(self) -> Path:
        return self.path / "paper"

    @property
    def superseded(self) -> Path:
        return self.path / "superseded"

    def state(self, name: str) -> Path:
        """The path of a JSON file in .state/, which only saves time and can be deleted safely."""
        return self.path / ".state" / f"{name}.json"

    @property
    def summary(self) -> Path:
        return self.path / "summary.csv"

    @property
    def summaries(self) -> list[Path]:
        """The table as CSV, Markdown and LaTeX, and the report."""
        return [
            self.path / name for name in ("summary.csv", "summary.md", "summary.tex", "report.html")
        ]

    @property
    def history(self) -> Path:
        return self.path / "history.jsonl"

    @property
    def submission(self) -> Path:
        return self.path / ".submission.json"

    @property
    def cancel_request(self) -> Path:
        """A run ends when this file appears, on whichever machine it is."""
        return self.path / ".cancel"

    @property
    def coordinator_log(self) -> Path:
        return self.path / "logs" / "coordinator.log"

    @property
    def manifest(self) -> Path:
        return self.path / "study.json"

    def read_manifest(self) -> dict[str, Any]:
        """Return study.json, which records the study as it last ran, or {} if there is none."""
        if manifest := read_json(self.manifest):
            check_format(manifest, self.manifest)
        return manifest or {}

    def experiments(self) -> list[str]:
        """The experiments that have merged files, in the order of the study that last ran."""
        names = self.read_manifest().get("experiments")
        if names is None:
            names = sorted(path.stem for path in (self.path / "merged").glob("*.nc"))
        return [name for name in names if self.merged(name).is_file()]

    def require_results(self) -> list[str]:
        if names := self.experiments():
            return names
        raise StorageError(f"{self.path} holds no merged results; run the study first")
