"""Finds the cases for which earlier releases misread the user's files."""

import re

import numpy as np

from mcpipe.distributions.base import Distribution
from mcpipe.distributions.spreadsheet import FromFile, Weights
from mcpipe.distributions.tables import Histogram, Table
from mcpipe.study.corrections.subject import Subject
from mcpipe.tables.curves import Curve, by_heading, evenly_spaced
from mcpipe.tables.layout import Column

_LARGEST_DECK = 10**7  # bytes
_MISLABELLED = re.compile(
    rb"<filter[^>]* rotation=|filter\w*\.rotation\b"  # OpenMC, as XML or in Python
    rb"|^(?:USRTRACK|USRCOLL|USRBDX) +\S+ +(?:ENERGY|EM-ENRGY|208|211)\b"  # FLUKA
    rb"|^[ \t]*(?:Diff1\b|Phi(?: +\S+){2} +(?!1\b)\d)",  # SHIELD-HIT
    re.MULTILINE | re.IGNORECASE,
)


def _headings_before_0_7(curve: Curve) -> list[Column]:
    """Return the columns in the file's order, with the headings that releases before 0.7 saw.

    Those releases took the row just above the data as the headings, even if it held units, but not
    if it was a comment.
    """
    table = curve.table
    in_comment = table.heading and any(row.line == table.heading.line for row in table.above)
    has_units = any(column.unit for column in table.columns)
    return [
        column._replace(heading="" if in_comment else column.unit if has_units else column.heading)
        for column in sorted(curve.columns)
    ]


def _positions(columns: list[Column]) -> list[int]:
    return [column.position for column in columns]


def reads_a_table_out_of_order(case: Subject) -> bool:
    for given in case.settings_of_type(FromFile):
        if given.curve and not given.columns:
            columns = _headings_before_0_7(given.curve)
            if _positions(by_heading(columns)) != _positions(columns):
                return True
    return False


def misread_a_table(case: Subject) -> bool:
    return any(map(_was_misread, case.settings_of_type(FromFile)))


def _was_misread(given: FromFile) -> bool:
    if not (curve := given.curve):
        return False
    before = {column.position: column for column in _headings_before_0_7(curve)}
    # A response function, whose energies were already converted.
    if not isinstance(given, Distribution):
        first = curve.columns[0]
        seen = before[first.position].heading.lower()
        heeded = [first] if re.search(r"(?<![a-z])[kg]?ev(?![a-z])", seen) else []
        swapped = not seen and not given.columns and first.position != min(before)
        return swapped or any(column not in heeded for column in curve.converted)
    if curve.converted:
        return True
    if not given.columns and _positions(by_heading([*before.values()])) != _positions(
        curve.columns
    ):
        return True
    if isinstance(given, Histogram):
        if curve.table.index and not given.columns and len(curve.table.columns) == 2:
            return True  # the index was taken for the bins' lower edges
        if given.meaning is Weights.DENSITY:
            return not evenly_spaced(given.table.edges)
    return isinstance(given, Histogram | Table) and given.meaning is Weights.PER_LETHARGY


def has_unsorted_voxels(case: Subject) -> bool:
    if case.model not in ("transport", "criticality"):
        return False
    import netCDF4

    from mcpipe.transport.geometry.bodies import walk
    from mcpipe.transport.geometry.voxels import coordinates_of

    for _, body in walk(case.spec.geometry):
        for file in filter(None, (body.file, body.densities)):
            try:
                dataset = netCDF4.Dataset(file.path)
            except OSError:  # a .npy file, which has no coordinates
                continue
            with dataset:
                found = [coordinates_of(dataset, name) for name in dataset.dimensions]
            if any(len(set(np.sign(np.diff(each)))) > 1 for each in found if each is not None):
                return True
    return False


def may_mislabel_a_scorer(case: Subject) -> bool:
    """Whether the program's input asks for an affected scorer. Its output is not available here."""
    if case.model != "command" or case.spec.has_own_reader:
        return False
    decks = (path for path in case.files if path.stat().st_size < _LARGEST_DECK)
    return any(_MISLABELLED.search(path.read_bytes()) for path in decks)


def gave_fluka_large_seeds(case: Subject) -> bool:
    if case.model != "command":
        return False
    return "seed" in case.spec.used and case.spec.largest_seed < 2**case.spec.seed_bits - 1
