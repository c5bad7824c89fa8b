"""Sending a function that cannot be imported, such as a notebook's, to another process.

A plain pickle would give each process its own copy of every generator that the function refers to.
The copies would all have the same state, and would not be reseeded for each batch.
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


def pickle_function(function: Callable[..., Any]) -> bytes:
    """Pickle the function, so that it uses the global generators of the process that loads it."""
    seeded = {id(value) for value in load_function(function, Context(Path())).variables().values()}

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            for getter in (_python_generator, _numpy_generator):
                if value is getter():
                    return getter, ()
            if is_generator(value) and id(value) not in seeded:
                raise StudyError(
                    "the function holds a random generator that mcpipe cannot seed, so each "
                    "process would repeat the same numbers; draw from the function's `rng` "
                    "argument, make the generator a global variable, or use one core",
                    "model",
                )
            return super().reducer_override(value)

    buffer = io.BytesIO()
    Pickler(buffer).dump(function)
    return buffer.getvalue()


def _python_generator() -> Any:
    return vars(random)["_inst"]


def _numpy_generator() -> Any:
    return np.random.mtrand._rand
