"""report.html: the results, the figures and the provenance, in one file that needs no other."""

import base64
import io
import json
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import jinja2
from ruamel.yaml import YAML

from mcpipe.analysis.findings import messages_of, untrusted_bins
from mcpipe.analysis.references import DISAGREES, Agreement, agreements
from mcpipe.analysis.results import (
    CaseView,
    Row,
    batch_releases,
    cases_of,
    given_settings,
    leading_rows,
    rows_of,
    work_of,
)
from mcpipe.analysis.rounding import CHAIN_HEADINGS, readable
from mcpipe.study.figures import Captions, FigureSettings

if TYPE_CHECKING:
    import xarray as xr

_FIGURES_IN_VIEW = 4
_MEANINGS = {
    "reliable": "R is under 10% (5% for a point detector), and no check doubts the error bar.",
    "doubtful": "R is small, but a check suggests that the error bar is wrong.",
    "questionable": "R is between 10% (5% for a point detector) and 20%.",
    "factor of a few": "R is between 20% and 50%, so the value may be wrong by a factor of a few.",
    "meaningless": "R is over 50%.",
    "compatible with zero": (
        "The mean is within three standard errors of zero, so R and FOM mean little."
    ),
    "no scores": (
        "No history scored, but the true value may not be zero. An upper limit, if one is given, "
        "assumes that each score would be 1."
    ),
    "no variance": (
        "Every batch gave the same value. An event too rare to occur in this run could still "
        "change it."
    ),
    "one batch": "The error comes from the spread of the batch means, so one batch gives none.",
    "deterministic": (
        "The method is a quadrature rule, whose error is not statistical and is not estimated."
    ),
    "fails tests": "The random number generator fails the tests that this experiment runs.",
    "failed": "The case stopped with an error, so it has no result.",
    "no fit": "The least-squares fit of the curve failed.",
    "no root": "The tally was not seen to cross its target value within the range searched.",
    "several roots": "The tally crosses its target value more than once within the range searched.",
    "undefined": "The value or its error is not a finite number.",
}


@dataclass(frozen=True)
class Section:
    """One experiment's part of the report."""

    name: str
    title: str
    attributes: dict[Any, Any]
    rows: list[Row]  # in the order of summary.csv
    leading: list[Row]  # those that the study's `show` names
    others: list[Row]
    messages: list[tuple[str, str, str]]  # the kind, the cases and the text of each
    agreements: list[Agreement]
    bins: dict[str, tuple[int, int]]  # for each large array: its unreliable bins, and all its bins
    size: str
    settings: str
    figures: list[dict[str, Any]]
    materials: list[dict[str, str]]

    @classmethod
    def of(
        cls, dataset: "xr.Dataset", images: Sequence[tuple[Path, str]], settings: FigureSettings
    ) -> Self:
        name, cases, rows = dataset.attrs["title"], cases_of(dataset), list(rows_of(dataset))
        count, batches, histories, seconds = work_of(dataset)
        size = (
            f"{count:,} {'case' if count == 1 else 'cases'}, {batches:,} batches, "
            f"{histories:,} histories, {seconds:,.2f} CPU seconds"
        )
        writer, text = YAML(typ="safe", pure=True), io.StringIO()
        writer.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
        writer.dump(given_settings(dataset), text)
        title = settings.experiments.get(name, Captions()).title or name
        figures = [_embed(path, caption) for path, caption in images]
        return cls(
            name,
            title,
            dataset.attrs,
            rows,
            *leading_rows(dataset, rows),
            messages_of(dataset),
            list(agreements(dataset)),
            untrusted_bins(dataset),
            size,
            text.getvalue(),
            figures,
            _materials(cases),
        )


def _materials(cases: Sequence[CaseView]) -> list[dict[str, str]]:
    """The rows of the table of a transport problem's materials, as the run used them.

    A material that differs between cases has a row for each variant.
    """
    labels: dict[tuple[str, str, str, str], list[str]] = {}
    for case in cases:
        for name, used in json.loads(str(case.get("materials_used", "{}"))).items():
            shares = sorted(used["composition"].items(), key=lambda item: -item[1])
            composition = ", ".join(f"{symbol} {100 * share:.4g}" for symbol, share in shares)
            row = (
                name,
                f"{used['density']:.6g} ({used['origin']})",
                composition,
                _nuclear_data(used),
            )
            labels.setdefault(row, []).append(case.label)
    rows = []
    for (name, *cells), found in sorted(labels.items(), key=lambda item: item[0][0]):
        if len(found) < len(cases):
            more = f" and {len(found) - 3} more" if len(found) > 3 else ""
            name += f" ({'; '.join(found[:3])}{more})"
        rows.append(
            dict(zip(("name", "density", "composition", "data"), (name, *cells), strict=True))
        )
    return rows


def _nuclear_data(used: dict[str, Any]) -> str:
    """List a material's nuclides in atoms per barn cm, and the temperatures of their data."""
    if "nuclides" not in used:
        return ""
    nuclides = ", ".join(f"{name} {atoms:.5g}" for name, atoms in used["nuclides"].items())
    tables: dict[str, list[str]] = {}
    for name, temperature in used["tables"].items():
        tables.setdefault(temperature.replace("K", " K"), []).append(name)
    return f"{nuclides}. Data: " + "; ".join(f"{', '.join(v)} at {k}" for k, v in tables.items())


def _embed(path: Path, caption: str) -> dict[str, Any]:
    data = path.read_bytes()
    width, height = struct.unpack(">II", data[16:24])  # from the PNG's header
    encoded = base64.b64encode(data).decode()
    return {"data": encoded, "caption": caption, "wide": width > 1.85 * height or width > 1300}


def _with_cells(rows: Sequence[Row]) -> list[tuple[Row, dict[str, str]]]:
    return list(zip(rows, readable(rows), strict=True))


@cache
def template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("report.html")


def render_report(manifest: dict[str, Any], sections: Sequence[Section]) -> str:
    rows = [row for section in sections for row in section.rows]
    qualities = {row.quality.removesuffix(" (partial)") for row in rows}
    checked = [agreement for section in sections for agreement in section.agreements]
    bins = [count for section in sections for count in section.bins.values()]
    machines = dict.fromkeys(
        f"{s.attributes['cpu_model']}, {s.attributes['platform']}; "
        + ", ".join(
            f"{name} {number}" for name, number in json.loads(s.attributes["versions"]).items()
        )
        for s in sections
    )
    return template().render(
        manifest=manifest,
        sections=sections,
        table=[_with_cells(s.leading or s.others) for s in sections],
        more=[_with_cells(s.others if s.leading else []) for s in sections],
        meanings={word: meaning for word, meaning in _MEANINGS.items() if word in qualities},
        missing=[n for n in manifest.get("experiments", ()) if n not in [s.name for s in sections]],
        partial=any("partial" in s.attributes for s in sections),
        counts={
            "all": len(rows),
            "reliable": sum(row.quality.startswith("reliable") for row in rows),
            "checked": len(checked),
            "agreeing": sum(not agreement.warning for agreement in checked),
            "bins": sum(every for _, every in bins),
            "untrusted_bins": sum(untrusted for untrusted, _ in bins),
        },
        of_chains=CHAIN_HEADINGS * any(row.of_chain for row in rows),
        limit=DISAGREES,
        in_view=_FIGURES_IN_VIEW,
        machines=machines,
        releases=sorted({name for s in sections for name in batch_releases(s.attributes)}),
    )
