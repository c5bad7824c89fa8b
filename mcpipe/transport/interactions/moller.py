"""An electron strikes a free electron (Møller, Ann. Phys. 406, 1932).

With e = W / E the slower one's share of the energy, up to 1/2, and a = ((gamma - 1) / gamma)^2,
the cross section is Rutherford's times

    1 + (e / (1 - e))^2 - (1 - a) e / (1 - e) + a e^2.
"""

from typing import Any

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import inline_kernel


@inline_kernel
def shape(energy: Any, transfer: Any) -> Any:
    a, e = (energy / (energy + ELECTRON_MASS)) ** 2, transfer / energy
    odds = e / (1 - e)
    return 1 + odds * odds - (1 - a) * odds + a * e * e
