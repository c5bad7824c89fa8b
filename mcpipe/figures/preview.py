"""Drawing the geometry of an experiment before it has run."""

import json
from pathlib import Path

import numpy as np
import xarray as xr

from mcpipe.analysis.simulation import build_model
from mcpipe.figures.context import pick_evenly
from mcpipe.figures.draw import draw_all
from mcpipe.models.parts import Previews
from mcpipe.study.experiment import Experiment
from mcpipe.study.figures import FigureSettings

_CASES = 6
_NEEDED = ("geometry_slices", "geometry_marks", "geometry_tracks", "geometry_source")


def draw_geometry(experiment: Experiment, settings: FigureSettings, folder: Path) -> list[Path]:
    """Write the geometry chart and return its files. There are none without a geometry."""
    cases = pick_evenly([case for case in experiment.cases if case.built_in], _CASES)
    models = [build_model(case, experiment.base) for case in cases]
    previews = [model.preview() for model in models if isinstance(model, Previews)]
    if not previews:
        return []
    variables = {
        name: (
            ["case", *(axis.name for axis in previews[0][name].axes)],
            np.array([preview[name].values for preview in previews]),
        )
        for name in _NEEDED
    }
    variables["case_label"] = ["case"], np.array([case.label for case in cases])
    variables["batch_histories"] = ["case", "batch"], np.ones((len(cases), 1))
    record = {"given": {}, "cases": [vars(cases[0])]}
    attributes = {"title": experiment.name, "model": cases[0].model}
    attributes |= {"sweep_dimensions": '["case"]', "experiment": json.dumps(record)}
    dataset = xr.Dataset(variables, attrs=attributes)
    return draw_all(dataset, settings, folder, names=["geometry"])[0].files
