"""Hawkes processes whose events may excite or inhibit, in tick's interfaces.

The public names are listed in `__init__.pyi`. Each is imported when first used, because importing
tick takes seconds.
"""

import lazy_loader

from tick_inhib import compat  # noqa: F401 (it lets old pickles find classes that have moved)

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
