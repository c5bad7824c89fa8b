"""The changes to mcpipe that make stored batches invalid. No other change does.

Add a `Correction` when a release mends a wrong result or changes an estimator, and let `touches`
pick only the cases whose batches must not be used again. Tuning that changes bits but not the
estimator needs none, and neither does a change to the merge, which every release does again.

The list only grows. An entry's name and the cases that it touches are part of their fingerprints.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

from mcpipe.fields import validate
from mcpipe.study.corrections import inputs, physics
from mcpipe.study.corrections.subject import Subject


@dataclass(frozen=True)
class Correction:
    name: str
    release: str
    reason: str  # for users: what was wrong, or what has changed
    touches: Callable[[Subject], bool]


def _may_mask_its_integrand(case: Subject) -> bool:
    sources = [path for path in case.files if path.suffix == ".py"]
    words = re.compile(rb"\bma\b|[mM]ask(ed|_array)|netCDF4")
    return case.model == "integral" and any(words.search(path.read_bytes()) for path in sources)


def _may_settle_slowly(case: Subject) -> bool:
    if case.model != "criticality" or case.spec.neutrons:
        return False
    if any(body["map"] or body["file"] for body in case.params["geometry"]):
        return False  # the releases before it had no lattices or voxels
    from mcpipe.models.transport.criticality_params import CriticalityParams

    system = {key: case.params[key] for key in ("materials", "geometry", "boundary", "generations")}
    system["source"] = case.params["source"] and {"group": 1}  # only its presence counts
    return validate(CriticalityParams, system).needs_pilot


def _has_default_vegas_points(case: Subject) -> bool:
    if case.model != "integral" or case.params["method"] != "vegas":
        return False
    from mcpipe.models.integral.params import Vegas

    vegas = validate(Vegas, case.params["vegas"])
    dimensions = sum(span["size"] or 1 for span in case.params["over"].values())
    return vegas.design == "auto" and vegas.design_in(dimensions) == "sobol"


IMPLIED_CODE, STARTED_PROGRAMS = "implied-code", "started-programs"
CORRECTIONS = [  # the oldest first
    Correction(
        "masked-integrand",
        "0.2.0",
        "an integrand's masked values were integrated as numbers, and this one may return some",
        _may_mask_its_integrand,
    ),
    Correction(
        "table-headings",
        "0.2.0",
        "a CSV file's columns were read by position, against what its headings say",
        inputs.reads_a_table_out_of_order,
    ),
    Correction(
        "inactive-generations",
        "0.2.0",
        "20 inactive generations may be too few for this system, so their number now follows its "
        "dominance ratio; `generations: {inactive: 20}` would keep the stored batches",
        _may_settle_slowly,
    ),
    Correction(
        IMPLIED_CODE,
        "0.2.0",
        "an edit to code that the program imports, or names by an absolute path, went unnoticed",
        lambda case: case.implied,
    ),
    Correction(
        "vegas-sobol",
        "0.3.0",
        "VEGAS now takes Sobol points and a fitted control, for a much smaller error; "
        "`vegas: {design: stratified}` would keep the stored batches",
        _has_default_vegas_points,
    ),
    Correction(
        "propagate-skips",
        "0.3.0",
        "`propagate` ignored `on_failure: skip`, and now counts the histories that fail; "
        "`on_failure: stop` would keep the stored batches",
        lambda case: case.model == "propagate" and case.skips,
    ),
    Correction(
        "table-units",
        "0.7.0",
        "a CSV file was read against what its headings say: a unit, a density or an index column",
        inputs.misread_a_table,
    ),
    Correction(
        "voxel-order",
        "0.7.0",
        "the slices of a voxel file were not put in the order of their coordinates",
        inputs.has_unsorted_voxels,
    ),
    Correction(
        "program-scorers",
        "0.7.0",
        "a rotated mesh of OpenMC, an energy fluence of FLUKA, or an axis of SHIELD-HIT was stored "
        "with the wrong coordinates or units",
        inputs.may_mislabel_a_scorer,
    ),
    Correction(
        "fluka-seeds",
        "0.7.0",
        "FLUKA was given seeds above its limit of 9e8",
        inputs.gave_fluka_large_seeds,
    ),
    Correction(
        "cross-sections-above-edges",
        "0.7.0",
        "the photoelectric cross section of one of its elements was up to 7% off above the K edge",
        physics.meets_a_bent_cross_section,
    ),
    Correction(
        "dose-by-mass",
        "0.7.0",
        "the dose in a mesh cell of mixed or partly empty content was a mean by volume, and is now "
        "energy over mass",
        physics.has_dose_in_mixed_cells,
    ),
    Correction(
        "values-on-edges",
        "0.7.0",
        "a value that lay exactly on a bin's edge or on a threshold could be counted as below it",
        physics.has_values_on_edges,
    ),
    Correction(
        "boosted-masses",
        "0.7.0",
        "invariant masses lost their precision when the parent was very fast",
        lambda case: case.model == "events" and case.spec.parent.greatest_boost > 1e5,
    ),
    Correction(
        STARTED_PROGRAMS,
        "0.9.0",
        "a rebuild or an edit of a program that the Python code starts went unnoticed",
        lambda case: case.starts_programs,
    ),
]


def corrections_for(subject: Subject) -> list[str]:
    return [correction.name for correction in CORRECTIONS if correction.touches(subject)]


def explain(name: str) -> str:
    for correction in CORRECTIONS:
        if correction.name == name:
            return f"mcpipe {correction.release} made a correction: {correction.reason}"
    return f"a later release of mcpipe made the correction '{name}'"
