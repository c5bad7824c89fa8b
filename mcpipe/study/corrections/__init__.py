"""Lists the changes to mcpipe that invalidate stored batches. No other change does.

Add a `Correction` when a release mends a wrong result or changes an estimator. Its `touches` should
pick only the cases whose batches must not be reused. Tuning that changes the exact numbers but not
the estimator needs no correction. Neither does a change to the merge, which every release repeats.

Never remove or alter an entry's name or `touches`: both are part of the cases' fingerprints.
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
    reason: str  # shown to users after "mcpipe 0.7.0 made a correction: "
    touches: Callable[[Subject], bool]


def _may_mask_its_integrand(case: Subject) -> bool:
    """Whether the source of an integrand mentions masked arrays, or netCDF4, which returns them."""
    sources = [path for path in case.files if path.suffix == ".py"]
    words = re.compile(rb"\bma\b|[mM]ask(ed|_array)|netCDF4")
    return case.model == "integral" and any(words.search(path.read_bytes()) for path in sources)


def _may_settle_slowly(case: Subject) -> bool:
    """Whether a criticality case needs a pilot run to choose its number of inactive generations."""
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
        "masked values that an integrand returned were integrated as ordinary numbers, and the "
        "code of this integrand may return some",
        _may_mask_its_integrand,
    ),
    Correction(
        "table-headings",
        "0.2.0",
        "a CSV file's columns were read by position, although its headings put them in another "
        "order",
        inputs.reads_a_table_out_of_order,
    ),
    Correction(
        "inactive-generations",
        "0.2.0",
        "20 inactive generations may be too few for this system's fission source to converge, so "
        "their number is now chosen from its dominance ratio; to keep the stored batches, set "
        "`generations: {inactive: 20}`",
        _may_settle_slowly,
    ),
    Correction(
        IMPLIED_CODE,
        "0.2.0",
        "edits went unnoticed in code that the program imports or names by an absolute path, so "
        "the stored batches may come from older code",
        lambda case: case.implied,
    ),
    Correction(
        "vegas-sobol",
        "0.3.0",
        "VEGAS now uses Sobol points and a fitted control variate, which give a much smaller "
        "error; to keep the stored batches, set `vegas: {design: stratified}`",
        _has_default_vegas_points,
    ),
    Correction(
        "propagate-skips",
        "0.3.0",
        "`propagate` ignored `on_failure: skip`, and now counts the histories that fail; to keep "
        "the stored batches, set `on_failure: stop`",
        lambda case: case.model == "propagate" and case.skips,
    ),
    Correction(
        "table-units",
        "0.7.0",
        "a CSV file was misread, because its headings state a unit, a density or an index column "
        "that was ignored",
        inputs.misread_a_table,
    ),
    Correction(
        "voxel-order",
        "0.7.0",
        "the slices of a voxel file were used in the order in which they are stored, and not "
        "sorted by their coordinates",
        inputs.has_unsorted_voxels,
    ),
    Correction(
        "program-scorers",
        "0.7.0",
        "OpenMC's rotated meshes, FLUKA's energy fluences and some axes of SHIELD-HIT were "
        "stored with the wrong coordinates or units, and this input may have one",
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
        "the photoelectric cross section of an element in this problem was wrong by up to 7% "
        "above its K edge",
        physics.meets_a_wrong_cross_section,
    ),
    Correction(
        "dose-by-mass",
        "0.7.0",
        "the dose in a mesh cell that holds several materials, or is partly empty, was averaged "
        "by volume, and is now the deposited energy divided by the mass",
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
        "invariant masses lost precision through rounding when the parent particle was very fast",
        lambda case: case.model == "events" and case.spec.parent.greatest_boost > 1e5,
    ),
    Correction(
        STARTED_PROGRAMS,
        "0.9.0",
        "rebuilding or editing a program that the Python code starts went unnoticed, so the "
        "stored batches may come from an older version of it",
        lambda case: case.starts_programs,
    ),
]


def corrections_for(subject: Subject) -> list[str]:
    return [correction.name for correction in CORRECTIONS if correction.touches(subject)]


def explain(name: str) -> str:
    """Return the clause that tells a user why a correction invalidates stored batches."""
    for correction in CORRECTIONS:
        if correction.name == name:
            return f"mcpipe {correction.release} made a correction: {correction.reason}"
    return f"a later release of mcpipe made the correction '{name}'"
