"""A disk cache of packed targets. Packing takes up to a second, and loading a millisecond."""

import io
from contextlib import suppress
from functools import lru_cache

import numpy as np

from mcpipe.kernels.folders import cache_folder
from mcpipe.provenance.digests import digest, lasting_digest
from mcpipe.system.caches import keep_in_cache
from mcpipe.transport.neutrons.pool import part
from mcpipe.transport.neutrons.records import COLUMNS
from mcpipe.transport.neutrons.targets import PARTS, Target, pack_target


@lru_cache(maxsize=512)
def packed_target(target: Target, photons: bool) -> np.ndarray:
    files = [(f.name, lasting_digest(f.path)) for f in (target.nuclide, target.thermal) if f]
    key = digest([files, target.temperature, target.thermal_temperature, photons])
    path = cache_folder() / f"neutrons-{key[:32]}.npy"
    with suppress(OSError, ValueError, EOFError):
        return np.load(path)
    packed = pack_target(target, photons)
    content = io.BytesIO()
    np.save(content, packed)
    keep_in_cache(path, content.getbuffer())
    return packed


def smooth_rows(target: Target, photons: bool) -> np.ndarray:
    """The target's cross sections without probability tables, by (energy, column)."""
    packed, k = packed_target(target, photons), PARTS.index("rows") + 1
    return packed[part(packed, 0, k) : part(packed, 0, k + 1)].reshape(-1, COLUMNS)
