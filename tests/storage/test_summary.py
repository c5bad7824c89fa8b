import html.parser

import pytest

from mcpipe import estimate
from mcpipe.analysis.results import Row
from mcpipe.analysis.rounding import with_error
from mcpipe.figures.report import Section, render_report
from mcpipe.storage.summary import as_csv, as_latex, as_markdown, read_csv
from mcpipe.study.figures import FigureSettings

ROW = Row(
    "=cmd|a_b",
    "x=50%",
    "t",
    -1.23456e-7,
    2.34e-10,
    0.0019,
    10,
    2,
    1.0,
    2.8e5,
    "reliable",
    0.0,
    float("nan"),
)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.14159, 0.0123, "3.142 ± 0.012"),
        (3.14159, 0.0996, "3.14 ± 0.10"),
        (12345.6, 234, "(1.235 ± 0.023)e4"),
        (-1e-5, 0.3, "0.00 ± 0.30"),
        (1.234e-20, 5.6e-23, "(1.2340 ± 0.0056)e-20"),
        (2.5, float("nan"), "2.5"),
    ],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert with_error(value, error) == text


def test_tables_keep_names_as_text(tmp_path):
    (tmp_path / "s.csv").write_text(as_csv([ROW]))
    assert "\n'=cmd|a_b,x=50%,t,-1.23456e-07," in as_csv([ROW])
    assert read_csv(tmp_path / "s.csv")[0]["experiment"] == ROW.experiment
    assert r"| =cmd\|a\_b | x=50% | t | (-1.2346 ± 0.0023)e-7 |" in as_markdown([ROW])
    assert r"=cmd\textbar{}a\_b & x=50\% & t & $(-1.2346 \pm 0.0023) \times 10^{-7}$" in as_latex(
        [ROW]
    )


def test_the_report_is_self_contained_and_keeps_names_as_text():
    nasty = '<script src="x">{{ 7 * 7 }}'
    experiment = {
        "model": lambda rng, n, a: {"t" + nasty: rng.random(n)},
        "sweep": {"a": {nasty: 1}},
    }
    found = estimate(experiment | {"reference": {"t" + nasty: 9}}, seed=1, name=nasty)
    page = render_report({"study": nasty, "text": nasty}, [Section.of(found, [], FigureSettings())])
    tags, words, parser = [], [], html.parser.HTMLParser()
    parser.handle_starttag, parser.handle_data = (
        lambda tag, attributes: tags.append(tag),
        words.append,
    )
    parser.feed(page)
    assert not {"script", "link", "iframe"} & set(tags)
    assert nasty in words
    assert "disagrees with its reference" in "".join(words)
    assert page.index("<table") < page.index("<h2") < page.index("Provenance")
