"""A positron strikes a free electron (Bhabha, Proc. R. Soc. A 154, 1936).

With e = W / E the electron's share of the energy, up to 1, and y = 1 / (gamma + 1), the cross
section is Rutherford's times

    1 - beta^2 (b1 e - b2 e^2 + b3 e^3 - b4 e^4),
    b1 = 2 - y^2,  b2 = (1 - 2y)(3 + y^2),  b4 = (1 - 2y)^3,  b3 = b4 + (1 - 2y)^2.
"""

from typing import Any

from mcpipe.distributions.physics import ELECTRON_MASS
from mcpipe.kernels.compiled import inline_kernel


@inline_kernel
def shape(energy: Any, transfer: Any) -> Any:
    gamma, e = 1 + energy / ELECTRON_MASS, transfer / energy
    y = 1 / (gamma + 1)
    c = 1 - 2 * y
    b1, b2, b3, b4 = 2 - y * y, c * (3 + y * y), c * c * (1 + c), c * c * c
    return 1 - (1 - 1 / (gamma * gamma)) * e * (b1 - e * (b2 - e * (b3 - e * b4)))
