"""Hawkes processes whose events may excite or inhibit, in tick's interfaces.

The public names are listed in `__init__.pyi`. Each is imported when first used, because importing
tick takes seconds.
"""

import lazy_loader

from tick_inhib import compat, tick_plot  # noqa: F401 (each adds an import hook)

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
