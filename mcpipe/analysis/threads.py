"""One thread limit for jobs, `replay` and `estimate`: how BLAS rounds depends on its threads."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from mcpipe.system.processes import thread_variables


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    limits = thread_variables(threads)  # for libraries that load later, and for programs
    variables = {name: os.environ.get(name) for name in limits}
    before = {pool.filepath: pool.num_threads for pool in _pools(len(sys.modules)).lib_controllers}
    os.environ.update(limits)
    for pool in _pools(len(sys.modules)).lib_controllers:
        pool.set_num_threads(threads)
    try:
        yield
    finally:
        for name, value in variables.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value
        usual = max(before.values(), default=threads)  # for a library that loaded meanwhile
        for pool in _pools(len(sys.modules)).lib_controllers:
            pool.set_num_threads(before.get(pool.filepath, usual))


@lru_cache(maxsize=1)
def _pools(modules: int) -> ThreadpoolController:
    """Finding the loaded libraries takes milliseconds, so it is done only after an import."""
    return ThreadpoolController()
