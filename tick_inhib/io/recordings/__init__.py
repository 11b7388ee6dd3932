"""Spike recordings in the forms that neuroscientists keep them: Phy folders, NWB and MATLAB."""

import os
from pathlib import Path
from types import ModuleType
from typing import Any

from tick_inhib.io.recordings import matlab, nwb, phy


def reader_of(source: Any) -> ModuleType | None:
    """The module whose `read` takes a path; None if `source` is no recording.

    Any folder is taken for one. A pipe is not, as looking would use up its first bytes.
    """
    if not isinstance(source, str | os.PathLike) or source == "-":
        return None
    if not Path(source).is_file():
        return phy if Path(source).is_dir() else None
    with open(source, "rb") as file:
        head = file.read(128)
    if head.startswith(b"MATLAB ") and (head.endswith((b"IM", b"MI")) or b"MAT-file" in head):
        return matlab
    return nwb if head.startswith(nwb.HDF5) else None
