"""The API page covers every public name, and the examples in their docstrings run."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import mcpipe

PAGE = (Path(__file__).parents[2] / "docs/reference/api.md").read_text(encoding="utf-8")
NAMES = [name for name in mcpipe.__all__ if name != "__version__"]


def test_the_page_has_every_public_name_and_no_other():
    assert sorted(re.findall(r"^::: mcpipe\.(\w+)$", PAGE, re.MULTILINE)) == sorted(NAMES)


@pytest.mark.parametrize("name", [n for n in NAMES if inspect.isfunction(getattr(mcpipe, n))])
def test_a_function_describes_each_of_its_parameters(name):
    function = getattr(mcpipe, name)
    described = re.findall(r"^\**(\w+)\n    \S", inspect.getdoc(function), re.MULTILINE)
    parameters = list(inspect.signature(function).parameters)
    assert described[: len(parameters)] == parameters


def check_examples(name):
    text = getattr(mcpipe, name).__doc__
    examples = doctest.DocTestParser().get_doctest(text, {"mcpipe": mcpipe}, name, None, None)
    examples.globs["__name__"] = "__main__"
    result = doctest.DocTestRunner().run(examples)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("run", "load")])
def test_the_examples_run(name, project):
    check_examples(name)


def test_the_example_of_load_reads_what_that_of_run_wrote(project):
    check_examples("run")
    check_examples("load")
