"""The generators that `generator:` can name."""

from mcpipe.generators.base import GENERATORS, AnyGenerator
from mcpipe.generators.lcg import Lcg, Minstd, Randu
from mcpipe.generators.modern import Mt19937, Pcg64, Philox
from mcpipe.generators.repairs import Combined, KnuthB, Lecuyer, Shuffled
from mcpipe.generators.sfc64 import Sfc64

__all__ = ["GENERATORS", "AnyGenerator"]

for _kind in (
    Sfc64,
    Pcg64,
    Philox,
    Mt19937,
    Lcg,
    Randu,
    Minstd,
    Lecuyer,
    Combined,
    KnuthB,
    Shuffled,
):
    GENERATORS[_kind.model_fields["kind"].default] = _kind
