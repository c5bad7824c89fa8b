"""Sending a function that was defined on the spot to another process.

A plain pickle would give each process its own copy of every generator that the function reaches,
all in the same state and out of reach of the seeding for each batch.
"""

import io
import random
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from mcpipe.errors import StudyError
from mcpipe.fields import Context
from mcpipe.models.seeding import is_generator
from mcpipe.models.user_code import load_function


def packed(function: Callable[..., Any]) -> bytes:
    """For `pickle.loads`. The process-wide generators become those of the other process."""
    seeded = {id(value) for value in load_function(function, Context(Path())).variables().values()}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            for getter in (_pythons, _numpys):
                if value is getter():
                    return getter, ()
            if is_generator(value) and id(value) not in seeded:
                raise StudyError(
                    "holds a random generator that each process would repeat; draw from the `rng` "
                    "that it is given, make the generator a global variable, or use one core",
                    "model",
                )
            return super().reducer_override(value)

    buffer = io.BytesIO()
    Pickler(buffer).dump(function)
    return buffer.getvalue()


def _pythons() -> Any:
    return vars(random)["_inst"]


def _numpys() -> Any:
    return np.random.mtrand._rand
