"""What the tests of `propagate` share."""

from functools import partial

from tests.helpers import simulate

propagate = partial(simulate, "propagate", seed=15)
