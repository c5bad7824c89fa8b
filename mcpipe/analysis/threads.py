"""Limits the threads of BLAS and OpenMP.

Jobs, `replay` and `estimate` all use this, because the rounding in BLAS depends on its number of
threads.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

from threadpoolctl import ThreadpoolController

from mcpipe.system.processes import thread_variables_set


@contextmanager
def thread_limit(threads: int) -> Iterator[None]:
    before = {pool.filepath: pool.num_threads for pool in _pools(len(sys.modules)).lib_controllers}
    for pool in _pools(len(sys.modules)).lib_controllers:
        pool.set_num_threads(threads)
    try:
        with thread_variables_set(threads):  # for libraries that load later, and for programs
            yield
    finally:
        usual = max(before.values(), default=threads)  # for a library that loaded meanwhile
        for pool in _pools(len(sys.modules)).lib_controllers:
            pool.set_num_threads(before.get(pool.filepath, usual))


@lru_cache(maxsize=1)
def _pools(modules: int) -> ThreadpoolController:
    """Find the loaded libraries. That is slow, so it is repeated only when `modules` changes."""
    return ThreadpoolController()
