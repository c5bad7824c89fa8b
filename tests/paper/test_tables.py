"""The form of a table's cells and labels."""

from types import SimpleNamespace

import numpy as np
import pytest

from mcpipe.analysis.catalogue import catalogue_of
from mcpipe.errors import OutputWarning
from mcpipe.fields import validate
from mcpipe.paper.cells import cell_text
from mcpipe.paper.tables import Pivot
from mcpipe.storage.latex import latex_number
from mcpipe.study.paper import Table
from tests.helpers import simulate

POWER = (0.82481, 0.0025, 0.8196, 0.83002)
NEAR_ONE = (0.9996, 0.00013, 0.99921, 0.99983)
NONE_OF_100 = (0.0, 0.0, 0.0, 0.036)
SMALL = (1.203e-5, 4.1e-7, 1.117e-5, 1.289e-5)


def cell(numbers, typeset=str, **keys):
    names = ("value", "std_error", "lower", "upper")
    point = SimpleNamespace(**dict(zip(names, numbers, strict=True)))
    return cell_text(point, validate(Table, {"values": "y"} | keys), typeset)


@pytest.mark.parametrize(
    ("numbers", "keys", "text"),
    [
        (POWER, {}, "0.8248 ± 0.0025"),
        (POWER, {"errors": "parentheses"}, "0.8248 (0.0025)"),
        (POWER, {"errors": "none"}, "0.8248"),
        (POWER, {"decimals": 2, "errors": "none"}, "0.82"),
        (NEAR_ONE, {}, "0.99960 ± 0.00013 (95%: 0.99921 to 0.99983)"),
        (NEAR_ONE, {"decimals": 3}, "1.000 ± 0.001"),
        (NEAR_ONE, {"decimals": 4}, "0.9996 ± 0.0001 (95%: 0.99921 to 0.99983)"),
        (NONE_OF_100, {}, "0 (under 0.036 at 95%)"),
        (NONE_OF_100, {"decimals": 3, "errors": "parentheses"}, "0.000 (under 0.036 at 95%)"),
        (SMALL, {}, "(1.203 ± 0.041)e-5"),
        (SMALL, {"errors": "parentheses"}, "1.203e-5 (0.041e-5)"),
        ((0.123456, *[float("nan")] * 3), {}, "0.1235"),
    ],
)
def test_a_cell(numbers, keys, text):
    assert cell(numbers, **keys) == text


def test_both_numbers_in_parentheses_are_mathematics():
    expected = r"$1.203 \times 10^{-5}$ ($0.041 \times 10^{-5}$)"
    assert cell(SMALL, latex_number, errors="parentheses") == expected


@pytest.fixture(scope="module")
def pivot():
    def model(rng, n, p, price):
        return {"y": rng.random(n) < p}

    results = simulate(model, sweep={"p": [0.3], "price": ["$5 to $9"]}, histories_per_batch=100)
    given = {"values": "y", "rows": ["p", "price"]}
    return lambda **keys: Pivot(validate(Table, given | keys), {"e": catalogue_of(results)}, {})


def test_only_labels_become_mathematics_and_only_on_request(pivot):
    labels = {"p": "risk $p_0$ & more"}
    assert r"risk \$p\_0\$ \& more" in pivot(labels=labels).as_latex()
    table = pivot(labels=labels, mathematics=True)
    assert r"risk $p_0$ \& more" in table.as_latex() and r"\$5 to \$9" in table.as_latex()
    assert r"risk $p_0$ \& more" in table.as_markdown()


def test_a_misspelt_label_gets_a_warning(pivot):
    with pytest.warns(OutputWarning, match="'prize' is not used.*did you mean 'price'") as caught:
        pivot(labels={"prize": "cost", "y": "share", "0.3": "low", "p=0.3": "low"})
    assert len(caught) == 1


def test_a_dimension_that_is_given_no_place_gets_rows_and_bins_show_their_edges():
    def model(rng, n, a):
        return {"y": a * (np.arange(n) % 4 + 0.5)}

    keys = {"sweep": {"a": [1, 2]}, "summaries": {"y": {"histogram": [0, 2, 8]}}}
    catalogues = {"e": catalogue_of(simulate(model, histories_per_batch=100, **keys))}
    given = {"values": "y_histogram", "rows": "a", "errors": "none", "decimals": 3}
    lines = Pivot(validate(Table, given), catalogues, {}).as_markdown().splitlines()
    rows = [[text.strip() for text in line.strip("|").split("|")] for line in lines[2:6]]
    assert [(row[1], row[2][:5]) for row in rows] == [
        ("0 to 2", "0.250"),
        ("2 to 8", "0.083"),
        ("0 to 2", "0.125"),
        ("2 to 8", "0.125"),
    ]


def test_bins_that_share_only_their_centre_are_not_given_each_others_edges():
    def catalogue(edges):
        keys = {"summaries": {"y": {"histogram": edges}}, "histories_per_batch": 100}
        return catalogue_of(simulate(lambda rng, n: {"y": 9 * rng.random(n)}, **keys))

    catalogues = {"coarse": catalogue([0, 3, 9]), "fine": catalogue([0, 1, 2, 3])}
    given = {"values": "y_histogram", "rows": "y_value", "columns": "experiment"}
    lines = Pivot(validate(Table, given), catalogues, {}).as_markdown().splitlines()
    assert [line.split("|")[1].strip() for line in lines[2:6]] == [
        "0 to 1",
        "1.5",
        "2 to 3",
        "3 to 9",
    ]
