"""Times, as a study gives them."""

import pytest

from mcpipe.study.amounts import _seconds


@pytest.mark.parametrize(("text", "seconds"), [("02:30:05", 9005), ("1-12:00:00", 129_600)])
def test_a_time_can_be_written_as_slurm_writes_it(text, seconds):
    assert _seconds(text) == seconds
