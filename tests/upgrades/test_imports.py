"""Modules that earlier releases offered can still be imported by those names."""

import subprocess
import sys
from importlib import import_module

import pytest

from mcpipe.system.moved import MOVED

FORMER_USES = """
import mcpipe
assert mcpipe.version.VERSION == mcpipe.__version__
import mcpipe.blocks
assert mcpipe.blocks.block_size(1) == 32768
from mcpipe import limits
from mcpipe.compiled import kernel
from mcpipe.digests import digest
from mcpipe.errors import StudyError, suggest, within
from mcpipe.fields import Count, Spec, tagged, validate
from mcpipe.provenance import FORMAT_VERSION, provenance, release
assert limits.CASES == 10_000 and StudyError is mcpipe.StudyError and validate(Count, "1e3") == 1000
"""


@pytest.mark.parametrize("former", MOVED)
def test_a_former_name_gives_the_same_module(former):
    module = import_module(former)
    assert module is import_module(MOVED[former])
    assert module.__spec__.name == MOVED[former]


def test_a_new_process_imports_them_in_every_way():
    subprocess.run([sys.executable, "-c", FORMER_USES], check=True)
