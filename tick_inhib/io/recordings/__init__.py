"""Spike recordings in the forms that neuroscientists keep them: Phy folders, NWB and MATLAB."""

import os
from pathlib import Path
from typing import Any

from tick_inhib.io.recordings import matlab, nwb, phy
from tick_inhib.io.recordings.recording import Recording, Wanted

__all__ = ["Recording", "Wanted", "is_recording", "load"]

_HDF5, _MATLAB = b"\x89HDF\r\n\x1a\n", b"MATLAB "


def is_recording(path: Path) -> bool:
    """Any folder is taken for one. A pipe is not, as looking would use up its first bytes."""
    head = _head(path) if path.is_file() else b""
    return path.is_dir() or _is_matlab(head) or head.startswith(_HDF5)


def load(source: Any, wanted: Wanted, notes: list[str]) -> Recording | None:
    """The recording at a path; None if `source` is anything else."""
    if not isinstance(source, str | os.PathLike) or source == "-":
        return None
    if not is_recording(path := Path(source)):
        return None
    if path.is_dir():
        return phy.read(path, wanted, notes)
    head = _head(path)
    return (
        matlab.read(path, head, wanted, notes)
        if _is_matlab(head)
        else nwb.read(path, wanted, notes)
    )


def _head(path: Path) -> bytes:
    with open(path, "rb") as file:
        return file.read(128)


def _is_matlab(head: bytes) -> bool:
    return head.startswith(_MATLAB) and (head.endswith((b"IM", b"MI")) or b"MAT-file" in head)
