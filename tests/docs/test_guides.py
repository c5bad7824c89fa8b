"""The studies in the manual run, and give the numbers that its pages show."""

import math
import re

import pytest

from scripts.guides import ROOT, follow, pages

# Such as `3.1416 ± 0.0002` and `(1.20 ± 0.04)e-5`.
_NUMBER = r"-?\d+\.?\d*(?:e[-+]?\d+)?"
_ESTIMATE = re.compile(rf"({_NUMBER}) ± ({_NUMBER})(?:\)e([-+]?\d+))?")


def estimates_in(text):
    printed = "".join(re.findall(r"^```console\n(.*?)^```$", text, re.MULTILINE | re.DOTALL))
    return [
        (float(value) * 10 ** int(power or 0), float(error) * 10 ** int(power or 0))
        for value, error, power in _ESTIMATE.findall(printed)
    ]


def disagreements(shown, found):
    """Another CPU may give other numbers, so they are compared within four combined errors."""
    return [
        (old, new)
        for old, new in zip(estimates_in(shown), estimates_in(found), strict=True)
        if abs(old[0] - new[0]) > 4 * math.hypot(old[1], new[1])
        or not old[1] / 3 <= new[1] <= 3 * old[1]
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", pages(), ids=lambda page: page.stem)
def test_a_page_runs_and_shows_what_comes_out(page, tmp_path, request):
    shown = page.read_text(encoding="utf-8")
    if page.stem == "neutrons":
        request.getfixturevalue("real_library")
    assert disagreements(shown, follow(page, tmp_path)) == [], "run `make guides`"


def test_every_guide_has_a_study_that_runs():
    assert set((ROOT / "docs/guides").glob("*.md")) <= set(pages())


@pytest.mark.parametrize(
    ("printed", "differs"),
    [("(1.21 ± 0.04)e-5", False), ("(1.50 ± 0.04)e-5", True), ("(1.2 ± 0.4)e-5", True)],
)
def test_a_wrong_value_or_error_on_a_page_is_noticed(tmp_path, printed, differs):
    shown = f'```text title="a.txt"\n{printed}\n```\n```console\n$ cat a.txt\n1.20e-5 ± 4e-7\n```\n'
    (tmp_path / "page.md").write_text(shown, encoding="utf-8")
    assert bool(disagreements(shown, follow(tmp_path / "page.md", tmp_path))) == differs
