"""SHIELD-HIT12A's .bdo files. pymchelper reads them, and divides the sums by the primaries."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from mcpipe.models.readers.content import PYMCHELPER, Content, OutputQuantity, even_bins, lower_name
from mcpipe.statistics.tally import Axis

MAGIC = b"xSH12A"
_COUNT, _SUM, _RATIO = 1, 2, 3  # a page's `page_normalized`
# Files from before 2019 lack that flag. These of their quantities are sums over primaries.
_SUMS = (
    *("energy", "fluence", "crossflu", "dose", "alanine", "counter", "pet"),
    *("flu_char", "flu_neut", "flu_neqv"),
)
# What a file records of a scorer beside its bins, by pymchelper's names.
_SETUP = {
    "geometry": "geo_name", "filter": "page_filter_name", "filter's rules": "page_filter_rules_no",
    "filter's lowest energy": "page_filter_e_min", "filter's highest energy": "page_filter_emax",
    "particle": "particle", "particle's code": "scored_particle_code",
    "particle's charge": "scored_particle_z", "particle's mass number": "scored_particle_a",
    "differential quantity": "page_diff_type", "scale": "page_scale_factor",
}  # fmt: skip
_NOT_A_MEAN = (
    "is not a sum over primaries, so its runs cannot be averaged with their histories as weights"
)
_A_RATIO = (
    "is a ratio of two sums, like an averaged LET, so its runs cannot be averaged with their "
    "histories as weights; score the two sums, and divide them under `derived`"
)


def is_shieldhit(head: bytes) -> bool:
    """Recognise the magic number, or the geometry record that begins files from before 2016."""
    return head.startswith(MAGIC) or bool(re.match(rb"\n\0\0\0[A-Za-z ]{10}\n\0\0\0", head))


def read_bdo(path: Path) -> Content:
    try:
        from pymchelper.estimator import Estimator
        from pymchelper.readers.shieldhit.general import SHReaderFactory
    except ImportError:
        raise ValueError(PYMCHELPER) from None
    with path.open("rb") as file:
        marked = file.read(len(MAGIC)) == MAGIC
    if marked and path.suffix != ".bdo":
        raise ValueError("the name of a file of SHIELD-HIT must end in .bdo")
    run = Estimator()
    try:
        with np.errstate(all="ignore"):
            whole = SHReaderFactory(str(path)).get_reader()(str(path)).read(run)
    except Exception:  # pymchelper fails in any way on a damaged file
        whole = False
    pages = len(run.pages)
    if not whole or not pages or pages != vars(run).get("page_count", pages):
        raise ValueError("it is truncated, or is not a SHIELD-HIT file")
    quantities = [_quantity(run, page).recorded(_setup(run, page)) for page in run.pages]
    content = Content(quantities, int(run.number_of_primaries))
    beam = [key for key in vars(run) if key.startswith(("projectile_", "Tmax_"))]
    content.setup = {f"the beam's {key}": str(getattr(run, key)) for key in beam}
    return content


def _setup(run: Any, page: Any) -> dict[str, Any]:
    recorded = vars(run) | vars(page)
    setup = {what: recorded[key] for what, key in _SETUP.items() if key in recorded}
    if "det" in recorded:  # the oldest format's numbers, which hold a plane's place too
        setup["extent"] = recorded["det"].ravel().tolist()
    return setup | {"kind of geometry": run.geotyp.name}


def _quantity(run: Any, page: Any) -> OutputQuantity:
    kind = page.dettyp.name
    name = lower_name(page.name if run.file_format == "bdo2019" else kind)
    words = getattr(run, "geo_name", ""), str(getattr(page, "page_number", ""))
    qualifier = "_".join(filter(None, map(lower_name, words)))
    page_axes = _page_axes(run, page)
    if kind != "mcpl" and np.size(page.data_raw) != np.prod(
        [page_axis.n for page_axis in page_axes]
    ):
        raise ValueError(f"it is truncated in '{name}'")
    how = vars(page).get("page_normalized", _SUM if kind in _SUMS else None)
    if how not in (_COUNT, _SUM) or vars(page).get("page_offset"):
        return OutputQuantity.refused(name, _A_RATIO if how == _RATIO else _NOT_A_MEAN, qualifier)
    geometry = run.geotyp.name
    names = ("r", "phi", "z") if "cyl" in geometry else ("x", "y", "z")
    axes = [_axis(*pair) for pair in zip((*names, "diff1", "diff2"), page_axes, strict=True)]
    if "zone" in geometry:
        zones = int(run.x.min_val) + np.arange(run.x.n)
        axes[:3] = [Axis.points("zone", zones), Axis("y", axes[1].size), Axis("z", axes[2].size)]
    values = np.reshape(page.data_raw, [axis.size for axis in axes], order=run.data_order)
    if how == _COUNT:
        values = values / run.number_of_primaries
    units = re.sub(r"/prim(ary)?$", "", page.unit.strip())
    units = "1" if units in ("", "(nil)") else re.sub("^/", "1/", units)
    return OutputQuantity.on_axes(name, values, axes, units, qualifier)


def _page_axes(run: Any, page: Any) -> list[Any]:
    """Return a page's five axes, correcting the units that pymchelper gets wrong."""
    page_axes = [run.x, run.y, run.z, page.diff_axis1, page.diff_axis2]
    if "cyl" in run.geotyp.name and run.y.unit == "cm":
        page_axes[1] = run.y._replace(unit="rad")
    # The file lists the unit of the quantity itself before those of its differential axes.
    units = vars(page).get("page_diff_units", "").split(";")
    used = [i for i in (3, 4) if page_axes[i].min_val < page_axes[i].max_val]
    if len(units) > len(used):
        for i, unit in zip(used, units[1:], strict=False):
            page_axes[i] = page_axes[i]._replace(unit=unit)
    return page_axes


def _axis(name: str, page_axis: Any) -> Axis:
    if not page_axis.min_val < page_axis.max_val:
        return Axis(name, int(page_axis.n))
    log = page_axis.binning.name == "logarithmic"
    return even_bins(
        name, page_axis.min_val, page_axis.max_val, int(page_axis.n), page_axis.unit or "1", log
    )
