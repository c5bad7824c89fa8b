"""Finding the mistakes in plots, tables and numbers before anything is simulated."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mcpipe.analysis.catalogue import Catalogue, MayYetAppear, all_of
from mcpipe.analysis.panels import PanelQuery
from mcpipe.analysis.query import Query
from mcpipe.errors import StudyError, shown, within
from mcpipe.fields import Context, texts_in
from mcpipe.storage.latex import TAKEN_COMMANDS
from mcpipe.study.experiment import Experiment
from mcpipe.study.paper import NamedNumber, Table
from mcpipe.study.plots import Panel, Plot
from mcpipe.study.study import Study
from mcpipe.system.paper_files import Item

MACRO_SUFFIXES = ("Value", "Error", "Lower", "Upper", "Units")
_WITH_MATHEMATICS = ("xlabel", "ylabel", "title", "colorlabel", "labels")

# From an experiment's name to the experiment and a series of catalogues of its tallies. Each
# catalogue covers more of its cases than the one before.
Expected = Callable[[str], tuple[Experiment | None, Iterator[Catalogue | None]]]


def number_query(number: NamedNumber, catalogues: Mapping[str, Catalogue]) -> Query:
    query = Query.of(catalogues, [number.tally], number.select)
    if varying := query.varying:
        example = f"{{{query.example(varying)}}}"
        raise StudyError(
            f"'{number.tally}' has a value for each {' and '.join(varying)}, but a number must be "
            f"a single value; choose one, as in `select: {example}`",
            "select",
        )
    return query


def table_query(
    table: Table, catalogues: Mapping[str, Catalogue]
) -> tuple[Query, list[str], list[str]]:
    """Return the table's query, the dimensions of its rows, and those of its columns."""
    query = Query.of(catalogues, list(dict.fromkeys(table.values)), table.select, "values")
    placed = query.placed({"rows": table.rows, "columns": table.columns})
    return query, placed["rows"], placed["columns"]


def check_item(study: Study, item: Item, expected: Expected, files: bool = True) -> None:
    """Raise a StudyError for a mistake in a plot, a table or the numbers.

    With `files` false, data files and scripts are not checked, since a rule may yet make them.
    """
    for name, spec in study.settings.specs_of(item).items():
        with study.locating(item.kind, name):
            if isinstance(spec, Plot):
                _check_plot(spec, study, expected, files)
                continue
            if isinstance(spec, NamedNumber):
                check_macro(name, study.settings.numbers)
            query_of: Any = number_query if isinstance(spec, NamedNumber) else table_query
            _check_names(partial(query_of, spec), spec.experiments(study.names), expected)


def _check_names(
    check: Callable[[dict[str, Catalogue]], Any], names: list[str], expected: Expected
) -> Any:
    """Call `check` with the experiments' catalogues. Return its result, or None without them.

    A tally may exist in only some cases, and finding out can mean running the model. Further cases
    are therefore examined only while a name is missing.
    """
    sources = {name: expected(name)[1] for name in names}
    known = {name: next(source, None) for name, source in sources.items()}
    while all(known.values()):
        try:
            return check(known)  # type: ignore[arg-type]
        except MayYetAppear:
            more = {name: next(source, known[name]) for name, source in sources.items()}
            if all(more[name] is known[name] for name in names):
                raise
            known = more
    return None


def _check_plot(plot: Plot, study: Study, expected: Expected, files: bool) -> None:
    if plot.script and files:
        from mcpipe.models.user_code import load_function

        with within("script"):
            load_function(plot.script, Context(study.base))
    for path, panel in plot.placed_panels():
        with within(*path):
            names = panel.experiments(study.names)
            asked = _check_names(partial(PanelQuery.of, panel), names, expected)
            experiments = list(filter(None, (expected(name)[0] for name in names)))
            if panel.fit and len(experiments) == len(names):
                check_fit(panel, experiments)
            check_mathematics(panel)
            if panel.data and files:
                with within("data"):
                    file = Context(study.base).track(panel.data.file)
                    if asked:
                        asked.read_data(file)


def check_fit(panel: Panel, experiments: list[Experiment]) -> None:
    """Raise a StudyError unless the panel's `fit` is a fit of one of the tallies that it shows."""
    fits = {name: fit for each in experiments for name, fit in each.settings.fits.items()}
    if panel.fit not in fits:
        hint = all_of(str(panel.fit), list(fits))
        raise StudyError(f"the experiment has no fit {shown(panel.fit)}; {hint}", "fit")
    if (tally := fits[str(panel.fit)].tally) not in panel.y:
        raise StudyError(f"'{panel.fit}' is a fit of '{tally}', which is not in `y`", "fit")


def check_mathematics(panel: Panel) -> None:
    """Raise a StudyError if matplotlib cannot typeset one of the panel's labels."""
    texts = {key: getattr(panel, key) for key in _WITH_MATHEMATICS}
    texts["lines"] = [label for side in "xy" for label, _ in panel.lines.along(side)]
    for key, given in texts.items():
        for text in texts_in(given):
            unescaped = text.count("$") - text.count(r"\$")
            if not text.replace("\n", "").isprintable():
                raise StudyError(
                    "the text contains a control character, as happens to a backslash within "
                    "double quotes in YAML; put TeX in single quotes",
                    key,
                )
            if not unescaped or unescaped % 2:
                continue
            from matplotlib.mathtext import MathTextParser

            try:
                for line in text.splitlines():
                    MathTextParser("path").parse(line)
            except ValueError as error:
                cause = (
                    str(error).strip().splitlines()[-1].partition(": ")[2].partition(", found")[0]
                )
                raise StudyError(
                    f"matplotlib cannot set the mathematics in {shown(text)}: {cause}. For a "
                    r"dollar sign, write \$",
                    key,
                ) from None


def check_macro(name: str, numbers: Mapping[str, NamedNumber]) -> None:
    """Raise a StudyError if a number's command would clash with LaTeX's or another number's."""
    if name in TAKEN_COMMANDS or name.startswith("end"):
        raise StudyError(
            f"LaTeX reserves the command \\{name}; choose another name, such as my{name.title()}"
        )
    for suffix in MACRO_SUFFIXES:
        if name.endswith(suffix) and (other := name.removesuffix(suffix)) in numbers:
            raise StudyError(f"the number '{other}' defines \\{name} already; rename this one")


def files_of(item_specs: Mapping[str, Any], base: Path) -> dict[str, Path]:
    """The data and the scripts that these entries of a study name, whether or not they exist."""
    names = []
    for plot in (spec for spec in item_specs.values() if isinstance(spec, Plot)):
        names += [panel.data.file for panel in plot.panels if panel.data]
        if (source := (plot.script or "").rpartition(":")[0].strip()).endswith(".py"):
            names.append(source.replace("\\", "/"))
    return {name: base / Path(name).expanduser() for name in names}
