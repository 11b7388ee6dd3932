"""What a model is made of: one class for each family of kernels, and the forms of baseline.

To add a kernel shape, subclass `base.Kernel` in a new file here, and add its line to `KERNELS`.
"""

import pkgutil
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tick_inhib.core.kernels.base import Kernel

#: The kernels that can be fitted and saved, by their name in `fit --kernel` and in model files.
#: Each is imported when first used, so that the command's help needs no NumPy.
KERNELS = {
    "exp": "exponential:Exponential",
    "sum": "exponential:SumOfExponentials",
    "power-law": "power_law:PowerLaw",
}


def kernel_class(name: str) -> "type[Kernel]":
    return pkgutil.resolve_name(f"{__name__}.{KERNELS[name]}")
