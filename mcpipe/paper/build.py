"""Making the files of `paper/` from merged files."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from mcpipe.analysis.catalogue import catalogue_of
from mcpipe.errors import OutputWarning, StorageError, within
from mcpipe.fields import Context, validate
from mcpipe.paper.check import check_mathematics
from mcpipe.provenance.digests import digest
from mcpipe.storage.folder import Folder
from mcpipe.storage.latex import latex_text
from mcpipe.storage.merged import read_merged
from mcpipe.storage.summary import csv_text
from mcpipe.study.figures import Captions, FigureSettings
from mcpipe.study.paper import PaperSettings
from mcpipe.study.plots import Plot
from mcpipe.study.study import Study
from mcpipe.system.paper_files import Item

if TYPE_CHECKING:
    import xarray as xr

    from mcpipe.figures.plots.plot import DrawnPlot

_WITHOUT_FORMATS = ["png", "pdf"]  # for a study that turns mcpipe's own charts off


class Made(NamedTuple):
    """The contents of the files of one plot, table or text, by their paths."""

    contents: dict[Path, bytes]
    used: set[Path]  # the user's files that went into them


@dataclass(frozen=True)
class Paper:
    """Makes the files in a study's `paper/` folder, from its settings and merged results."""

    folder: Folder
    settings: PaperSettings
    figures: FigureSettings
    base: Path  # the folder of the study's own files
    experiments: list[str]

    @classmethod
    def of_study(cls, study: Study) -> Self:
        given = study.settings
        return cls(Folder(study.folder), given.paper, given.figures, study.base, study.names)

    @classmethod
    def of_manifest(cls, folder: Folder, manifest: Mapping[str, Any] | None = None) -> Self:
        """Use the study's settings as they were recorded when it last ran in that folder."""
        manifest = manifest or folder.read_manifest()
        return cls(
            folder,
            validate(PaperSettings, manifest.get("paper", {})),
            validate(FigureSettings, manifest.get("figures", {})),
            (folder.path.resolve() / manifest.get("study_folder", ".")).resolve(),
            manifest.get("experiments") or folder.experiments(),
        )

    @property
    def formats(self) -> list[str]:
        return sorted(set(self.figures.formats) or _WITHOUT_FORMATS, key=lambda f: (f != "png", f))

    @property
    def wanted(self) -> list[Item]:
        """The items that a full run makes. A study without any gets methods.md only on request."""
        return [] if self.settings.is_empty else self.settings.items()

    def experiments_of(self, item: Item) -> list[str]:
        return self.settings.experiments_of(item, self.experiments)

    def files(self, item: Item) -> list[Path]:
        return [self.folder.paper / (item.name + end) for end in item.suffixes(self.formats)]

    def datasets(self, item: Item) -> dict[str, "xr.Dataset"]:
        for name in self.experiments_of(item):
            if not self.folder.merged(name).is_file():
                raise StorageError(f"'{item.name}' needs the results of '{name}'; run the study")
        return {name: read_merged(self.folder.merged(name)) for name in self.experiments_of(item)}

    def make(self, item: Item) -> Made:
        """Return the contents of an item's files, without writing them."""
        datasets = self.datasets(item)
        with within(item.kind, *[item.name] * (item.name != item.kind)):
            if item.kind == "plots":
                return self._plot(item, datasets)
            texts = self._texts(item, datasets)
        return Made(dict(zip(self.files(item), map(str.encode, texts), strict=True)), set())

    def draw(
        self, plot: Plot, datasets: Mapping[str, "xr.Dataset"]
    ) -> tuple["DrawnPlot", set[Path]]:
        """Return the plot, and the user's files that it used. Call it within `style.applied`."""
        from mcpipe.figures.plots.plot import draw_plot

        if plot.script:
            from mcpipe.paper.scripts import draw_by_script

            with within("script"):
                drawn, used = draw_by_script(plot.script, datasets, self.base)
            if plot.size:
                drawn.figure.set_size_inches(plot.size)
            return drawn, used
        for path, panel in plot.placed_panels():
            with within(*path):
                check_mathematics(panel)
        return draw_plot(plot, datasets, self.figures, self._find), set()

    def kept_copy(self, name: str) -> Path:
        """Where the results keep a copy of a data file, so that plots need no study folder."""
        return self.folder.path / "data" / f"{digest(name)[:8]}-{Path(name).name}"

    def _find(self, name: str) -> Path:
        if (self.base / Path(name).expanduser()).is_file() or not self.kept_copy(name).is_file():
            return Context(self.base).track(name)
        text = (
            f"the data file {name} was not found, so the plot uses the copy that is stored with "
            "the results"
        )
        warnings.warn(text, OutputWarning, stacklevel=1)
        return self.kept_copy(name)

    def _plot(self, item: Item, datasets: Mapping[str, "xr.Dataset"]) -> Made:
        from mcpipe.figures import style

        plot = self.settings.plots[item.name]
        with style.applied(self.figures, in_print=True):
            (figure, caption, numbers), used = self.draw(plot, datasets)
            contents = [
                style.render(figure, kind, self.figures.dpi, caption) for kind in self.formats
            ]
        table = csv_text([numbers.columns, *numbers.itertuples(index=False, name=None)])
        contents += [table.encode(), f"{latex_text(caption)}%\n".encode()]
        made = dict(zip(self.files(item), contents, strict=True))
        for data in filter(None, (panel.data for panel in plot.panels)):
            if (original := self.base / Path(data.file).expanduser()).is_file():
                made[self.kept_copy(data.file)] = original.read_bytes()
        return Made(made, used)

    def _texts(self, item: Item, datasets: Mapping[str, "xr.Dataset"]) -> list[str]:
        from mcpipe.paper.methods import methods_text
        from mcpipe.paper.numbers import numbers_text
        from mcpipe.paper.tables import Pivot

        if item.kind == "methods":
            return [methods_text(datasets)]
        catalogues = {name: catalogue_of(dataset) for name, dataset in datasets.items()}
        if item.kind == "numbers":
            return [numbers_text(self.settings.numbers, catalogues)]
        labels: dict[str, str] = {}
        for name in datasets:
            labels |= self.figures.experiments.get(name, Captions()).labels
        pivot = Pivot(self.settings.tables[item.name], catalogues, labels)
        return [pivot.as_latex(), pivot.as_markdown(), pivot.as_csv()]
