"""The figures that an experiment's model supplies."""

import json
from pathlib import Path

import xarray as xr

from mcpipe.errors import StudyError
from mcpipe.fields import Context
from mcpipe.figures.sheet import Figures, Sheet
from mcpipe.models.base import Model
from mcpipe.models.parts import Draws, serves_every_draw
from mcpipe.models.registry import find_model
from mcpipe.storage.folder import Folder
from mcpipe.study.experiment import Case


def figures_of_model(sheet: Sheet) -> Figures:
    model = _model_of(sheet.dataset)
    uncertain = "input_draws" in sheet.dataset and not serves_every_draw(model)
    if model is None or uncertain or not issubclass(model, Draws):
        return Figures({})
    found = model.figures(sheet)
    return found if isinstance(found, Figures) else Figures(dict(found))


def _model_of(dataset: xr.Dataset) -> type[Model] | None:
    """None for a function, and for a class that is not to be had here. Results must still draw."""
    if isinstance(given := dataset.encoding.get("model"), type):  # from `estimate`
        return given
    case = Case.from_record(json.loads(dataset.attrs["experiment"])["cases"][0])
    if case.is_function:
        return None
    try:
        return find_model(case.model, Context(_study_folder(dataset)))
    except StudyError:
        return None


def _study_folder(dataset: xr.Dataset) -> Path:
    if "source" not in dataset.encoding:
        return Path.cwd()
    folder = Folder(Path(dataset.encoding["source"]).parent.parent)
    return folder.path.resolve() / folder.read_manifest().get("study_folder", Path.cwd())
