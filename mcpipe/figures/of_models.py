"""Asking an experiment's model for its own charts, and for the geometry's outlines in maps."""

import json
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcpipe.analysis.catalogue import CatalogueEntry
from mcpipe.analysis.results import cases_of
from mcpipe.analysis.simulation import build_model
from mcpipe.errors import OutputWarning, StudyError
from mcpipe.fields import Context
from mcpipe.figures.context import Figures, PlotContext
from mcpipe.models.base import Model
from mcpipe.models.parts import HasFigures, Outlines, serves_every_draw
from mcpipe.models.registry import find_model
from mcpipe.storage.folder import Folder
from mcpipe.study.experiment import Case


def figures_of_model(context: PlotContext) -> Figures:
    model = _model_of(context.dataset)
    uncertain = "input_draws" in context.dataset and not serves_every_draw(model)
    if model is None or uncertain or not issubclass(model, HasFigures):
        return Figures({})
    found = model.figures(context)
    return found if isinstance(found, Figures) else Figures(dict(found))


def outlines_of(
    entry: CatalogueEntry, point: Mapping[str, Any], sides: Sequence[str], window: tuple[float, ...]
) -> np.ndarray:
    """The line segments that outline the geometry in the map that contains this `point`."""
    dataset, nothing = entry.part, np.zeros((0, 2, 2))
    if "geometry_source" not in dataset.variables:
        return nothing
    levels = {name: point[name] for name in entry.dimensions}
    swept = {each.stored: levels[k] for k, each in entry.dimensions.items() if not each.is_axis}
    label = next(case.label for case in cases_of(dataset) if case.swept == swept)
    records = json.loads(dataset.attrs["experiment"])["cases"]
    case = Case.from_record(next(record for record in records if record["label"] == label))
    try:
        model = build_model(case, _study_folder(dataset))
    except StudyError as error:
        text = (
            "a map is drawn without the outlines of the geometry, because the model could not be "
            f"built: {error}"
        )
        warnings.warn(text, OutputWarning, stacklevel=1)
        return nothing
    place = {name: levels[name] for name, each in entry.dimensions.items() if each.is_axis}
    if not isinstance(model, Outlines):
        return nothing
    return model.outlines(point["tally"], sides, window, place)


def _model_of(dataset: xr.Dataset) -> type[Model] | None:
    """The experiment's model class, or None for a function or a class that cannot be loaded.

    That is not an error, because results must be drawable on a machine without the model.
    """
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
