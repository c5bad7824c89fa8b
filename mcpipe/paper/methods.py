"""methods.md: a description of how the results were made, written from the merged files."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mcpipe.analysis.catalogue import level_text
from mcpipe.analysis.findings import messages_of, untrusted_bins
from mcpipe.analysis.references import DISAGREES, agreements
from mcpipe.analysis.results import batch_releases, cases_of, rows_of, tally_axes, work_of
from mcpipe.errors import in_words
from mcpipe.storage.summary import markdown_text
from mcpipe.study.amounts import duration
from mcpipe.study.experiment import Case, Experiment

_ESTIMATOR_KEYS = ("method", "physics", "biasing", "controls", "sampler", "rare_event")
_MOST_LISTED = 12  # the longest list of swept values, settings or findings


def methods_text(datasets: Mapping[str, xr.Dataset]) -> str:
    lines = [
        "# Methods",
        "",
        "mcpipe wrote this text from the results, and rewrites it when they change.",
    ]
    for name, dataset in datasets.items():
        experiment = Experiment.from_record(json.loads(dataset.attrs["experiment"]), Path())
        lines += ["", f"## {markdown_text(name)}"]
        for paragraph in (_design, _sampling, _estimator, _checks):
            lines += ["", " ".join(paragraph(experiment, dataset))]
        findings = [message for message in messages_of(dataset) if message[0] != "note"]
        if findings:
            lines += ["", "The checks reported these findings:", ""]
        for _, cases, text in findings[:_MOST_LISTED]:
            lines.append(f"- {markdown_text(f'{cases}: {text}' if cases else text)}")
        if len(findings) > _MOST_LISTED:
            lines.append(f"- The report lists {len(findings) - _MOST_LISTED} more.")
    lines += ["", "## Software", "", *dict.fromkeys(map(_software, datasets.values()))]
    return "\n".join(lines) + "\n"


def _code(value: Any) -> str:
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return f"`{' '.join(text.replace('`', ' ').split())}`"


def _listed(words: Iterable[str], last: str = "and") -> str:
    return in_words(list(dict.fromkeys(words)), last=last)


def _count(number: int, noun: str, plural: str = "") -> str:
    return f"one {noun}" if number == 1 else f"{number:,} {plural or noun + 's'}"


def _span(numbers: set[int]) -> str:
    least, most = min(numbers), max(numbers)
    return f"{least:,}" if least == most else f"{least:,} to {most:,}"


def _design(experiment: Experiment, dataset: xr.Dataset) -> Iterator[str]:
    yield f"The model was {_code(dataset.attrs['model'])}."
    swept = {
        k: v for k, v in experiment.dimensions.items() if k != "case" or not experiment.columns
    }
    parts = [f"{_code(name)} ({_levels(levels)})" for name, levels in swept.items()]
    if experiment.columns:
        rows = _count(len(experiment.dimensions["case"]), "row")
        parts.insert(0, f"a table of {_listed(map(_code, experiment.columns))} with {rows}")
    if parts:
        yield (
            f"The experiment had {_count(len(experiment.cases), 'case')}, covering "
            f"{_listed(parts)}."
        )
    if uncertain := experiment.settings.uncertain:
        yield (
            f"The uncertain inputs ({_listed(map(_code, uncertain))}) were drawn afresh for each "
            "batch."
        )


def _levels(levels: list[Any]) -> str:
    texts = [markdown_text(level_text(level)) for level in levels]
    if len(texts) > _MOST_LISTED:
        return f"{len(texts)} values from {texts[0]} to {texts[-1]}"
    return ", ".join(texts)


def _sampling(experiment: Experiment, dataset: xr.Dataset) -> Iterator[str]:
    settings, cases = experiment.settings, cases_of(dataset)
    count, batches, histories, seconds = work_of(dataset)
    if experiment.cases[0].finished:
        yield (
            f"The results were read from {_count(batches, 'finished run')} of another program. "
            "Each run was treated as one batch."
        )
        return
    generators = _listed((_generator(case) for case in experiment.cases), "or")
    seed = dataset.attrs["seed"]
    yield f"Random numbers came from the generator {generators}, with the seed {seed}."
    if settings.per_history:
        yield (
            "Each history had its own random numbers, and all cases used the same ones (common "
            "random numbers, paired history by history)."
        )
    elif settings.common_random_numbers:
        yield (
            "Each batch had its own random number stream, and all cases used the same streams "
            "(common random numbers)."
        )
    else:
        yield "Each batch of each case had its own independent random number stream."
    if cases:
        sizes = _span({int(size) for case in cases for size in case.histories})
        each = "Each case had" if len(cases) > 1 else "The run had"
        one, several = ("chain", "chains") if settings.correlated else ("batch", "batches")
        number = _span({case.batches for case in cases})
        parts = f"one {one}" if number == "1" else f"{number} independent {several}"
        yield f"{each} {parts} of {sizes} {'steps' if settings.correlated else 'histories'}."
    if settings.burn_in:
        yield f"The first {settings.burn_in:,} steps of each chain were discarded as burn-in."
    if target := settings.target:
        chosen = "length of the chains" if settings.resumable else "number of batches"
        yield (
            f"The {chosen} was chosen in rounds, aiming at a target precision for "
            f"{_code(target.tally)}."
        )
    if experiment.searches:
        yield (
            f"The cases used to solve for {_listed(map(_code, experiment.searches))} were chosen "
            "adaptively."
        )
    yield (
        f"In all, {_count(count, 'case')} took {_count(batches, 'batch', 'batches')}, "
        f"{histories:,} histories and {duration(seconds)} of CPU time."
    )
    if "partial" in dataset.attrs:
        yield "Some batches were missing, so these results are partial."


def _generator(case: Case) -> str:
    others = {key: value for key, value in case.generator.items() if key != "kind"}
    return _code(case.generator["kind"]) + (f" with {_code(others)}" if others else "")


def _estimator(experiment: Experiment, dataset: xr.Dataset) -> Iterator[str]:
    settings = experiment.settings
    for key in _ESTIMATOR_KEYS:
        used = [_code(c.params[key]) for c in experiment.cases if c.built_in and key in c.params]
        if used:
            others = " in some cases, and the default in the others"
            others *= len(used) < len(experiment.cases)
            distinct = list(dict.fromkeys(used))
            if (more := len(distinct) - _MOST_LISTED) > 0:
                distinct[_MOST_LISTED:] = [_count(more, "other value")]
            yield f"The model's {_code(key)} was {_listed(distinct, 'or')}{others}."
    if all(case.deterministic for case in experiment.cases):
        yield (
            "The method is a deterministic rule. Its error is not statistical, and was not "
            "estimated."
        )
        return
    yield (
        "Each tally was estimated by the mean of its batch means, weighted by their numbers of "
        "histories. Its standard error was estimated from the spread of the batch means. The 95% "
        "confidence interval is the estimate plus or minus t standard errors, where t is the "
        "97.5% quantile of Student's distribution with one degree of freedom fewer than the "
        "number of batches."
    )
    if any(str(name).endswith(("_exact_lower", "_interval_lower")) for name in dataset.data_vars):
        yield (
            "Some results, such as counts, also have an asymmetric interval of their own. Plots "
            "and tables use it where it is markedly asymmetric."
        )
    if settings.on_failure in ("skip", "skip_at_random"):
        assumed = (
            ", on the assumption that failure was independent of the outcome"
            * settings.fails_at_random
        )
        yield f"Histories that failed were left out{assumed}."
    names = [str(name) for name in dataset.data_vars if not str(name).endswith("_input_sd")]
    if any(name.endswith("_sd") for name in names):
        yield "Standard deviations were computed from the pooled histories of all batches."
    if any(name.endswith(("_quantile", "_shortfall")) for name in names):
        yield (
            "Quantiles were computed from the pooled histories of all batches, and their errors "
            "by Woodruff's method."
        )
    formulas = {**settings.derived, **settings.contrasts}
    for name, formula in formulas.items():
        yield f"{_code(name)} is defined as {_code(getattr(formula, 'text', formula))}."
    for name, fit in settings.fits.items():
        curve = _code(fit.curve.text)
        yield f"{_code(name)} is a weighted least-squares fit of {curve} to {_code(fit.tally)}."
    for name, solve in settings.solve.items():
        yield (
            f"{_code(name)} is the value of {_code(solve.vary)} at which a curve fitted locally to "
            f"{_code(solve.tally)} equals {_code(solve.equals.text)}."
        )
    if formulas or settings.fits or settings.solve:
        yield (
            "The standard errors of these derived quantities were estimated by the jackknife over "
            "batches."
        )


def _checks(experiment: Experiment, dataset: xr.Dataset) -> Iterator[str]:
    names = [str(name) for name in dataset.variables]
    checks = {
        "_normality": "the normality of the batch means",
        "_running_vov": "the variance of the variance",
        "_tail_slope": "the tail of the scores",
        "_r_hat": "the split R-hat and the effective sample sizes of the chains",
        "_expected_chi_square": "the goodness of each fit",
    }
    made = [text for end, text in checks.items() if any(name.endswith(end) for name in names)]
    yield f"The checks on the results covered {_listed(['the relative errors', *made])}."
    rows = list(rows_of(dataset))
    if qualities := Counter(row.quality for row in rows):
        counts = [f"{count:,} {markdown_text(word)}" for word, count in qualities.most_common()]
        yield (
            "The quality of the values in the summary table was rated as follows: "
            f"{_listed(counts)}."
        )
    if r_hats := [row.r_hat for row in rows if np.isfinite(row.r_hat)]:
        yield f"The largest R-hat was {max(r_hats):.3f}."
    for name, (untrusted, every) in untrusted_bins(dataset).items():
        yield f"Of the {every:,} bins of {_code(name)}, {every - untrusted:,} were reliable."
    if compared := list(agreements(dataset)):
        agreeing = sum(not each.warning for each in compared)
        yield (
            f"Of {_count(len(compared), 'result')} with a reference value, {agreeing:,} agreed "
            f"with it. The limit was {DISAGREES} standard errors for a single value."
        )
        if any(each.tally in dataset and tally_axes(dataset, each.tally) for each in compared):
            yield (
                "An array counts as one result, and its limit was widened for the number of bins "
                "by the Bonferroni correction."
            )


def _software(dataset: xr.Dataset) -> str:
    attributes = dataset.attrs
    versions = json.loads(attributes["versions"])
    merged_by = versions.pop("mcpipe")
    simulated_by = _listed(batch_releases(attributes) or [merged_by])
    libraries = _listed(f"{name} {number}" for name, number in versions.items())
    return markdown_text(
        f"The batches were simulated by mcpipe {simulated_by}. They were merged by mcpipe "
        f"{merged_by} with {libraries}, on {attributes['platform']} ({attributes['cpu_model']})."
    )
