"""Versioned JSON files, written so that a crash leaves the old file or the new one."""

import base64
import contextlib
import functools
import json
import math
import os
import secrets
import shutil
import stat
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from tick_inhib import compat
from tick_inhib.core.util.typing import Document, Floats

PathLike = str | os.PathLike[str]
#: The version of what every `Stored` class pickles. Version 1 was the object's bare `__dict__`.
PICKLE_VERSION = 2
FINGERPRINT_BYTES = 256  # a few rows, with their times: enough to tell two files apart
#: The modes of a new file: one that the umask alone limits, and one that holds a user's rows.
SHARED, PRIVATE = 0o666, 0o600


@contextlib.contextmanager
def replacing(path: PathLike, mode: int = SHARED, like: Path | None = None) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends, all at once or not at all.

    It gets the mode and owner of the file that it replaces. A new file gets `mode`, and the owner
    of the file `like`.
    """
    target = Path(path)
    if target.exists() and not target.is_file():  # a device or a pipe cannot be replaced
        with open(target, "wb") as file:
            yield file
        return
    target = target.resolve()
    draft = target.with_name(f".{target.name}.{secrets.token_hex(4)}.tmp")
    try:
        with _create_like(draft, target, mode, like) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
    with contextlib.suppress(OSError):  # not every system can sync a folder
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _create_like(path: Path, old: Path, mode: int, like: Path | None) -> BinaryIO:
    """A new file that is at no moment open to more people than the `old` one, if there is one."""
    replaces = old.exists()
    opener = functools.partial(os.open, mode=PRIVATE if replaces else mode)
    file = open(path, "xb", opener=opener)  # noqa: SIM115
    if model := old if replaces else like:
        status = model.stat()
        for owner in ((-1, status.st_gid), (status.st_uid, -1)):
            with contextlib.suppress(AttributeError, OSError):  # only root may give a file away
                os.chown(path, *owner)
    if replaces:
        with contextlib.suppress(OSError):  # not every file system has modes
            shutil.copymode(old, path)
    return file


def make_private(path: PathLike) -> None:
    """Close a file to all but its owner, where that is allowed. A device or pipe is spared."""
    with contextlib.suppress(OSError):
        if stat.S_ISREG(mode := os.stat(path).st_mode):
            os.chmod(path, mode & stat.S_IRWXU)


def _plain(value: Any) -> Any:
    """NumPy's and pandas's numbers and arrays as JSON values."""
    if not hasattr(value, "tolist"):
        raise TypeError(f"a {type(value).__name__} cannot be saved as JSON")
    return value.tolist()


def save_document(
    path: PathLike, kind: str, version: int, body: dict[str, Any], mode: int = SHARED
) -> None:
    """Write `body` under a header that says what it is. `mode` is that of a new file."""
    document = {"format": f"tick-inhib {kind}", "version": version, **body}
    with replacing(path, mode) as file:
        file.write(json.dumps(document, allow_nan=False, default=_plain).encode() + b"\n")


def load_document(path: PathLike, kind: str, version: int) -> dict[str, Any]:
    """Read a file from `save_document`, refusing other kinds and versions above `version`."""
    try:
        document = json.loads(Path(path).read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not a {kind} file: it is not JSON") from error
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"tick-inhib {kind}":
        ours = isinstance(found, str) and found.startswith("tick-inhib ")
        raise ValueError(
            f"{path} is not a tick-inhib {kind} file"
            + (f": it is a {found!r} file" if ours else "")
        )
    stored = document.get("version")
    if type(stored) is not int or stored < 1:
        raise ValueError(f"{path} is damaged: its format version is {stored!r}")
    if stored > version:
        raise NewerFormatError(
            f"{path} has format version {stored}, and this release reads up to {version}; "
            "upgrade tick-inhib"
        )
    return document


class NewerFormatError(ValueError):
    """The file is whole, but was written by a later release."""


def encode_array(values: Floats) -> str:
    """Doubles as text, bit for bit: base64 of their little-endian bytes."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def decode_array(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(float)


class Stored:
    """Pickles through a versioned form that holds plain values, arrays and public objects only.

    So a user's pickle never names an internal class, and those are free to move. A class whose
    attributes hold such objects converts them in `_to_stored` and `_from_stored`.
    """

    def _to_stored(self) -> Document:
        return dict(vars(self))

    def _from_stored(self, attributes: Document) -> None:
        vars(self).update(attributes)

    def __getstate__(self) -> dict[str, Any]:
        return {"pickle_version": PICKLE_VERSION, "attributes": self._to_stored()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if (version := state.get("pickle_version", 1)) > PICKLE_VERSION:
            raise NewerFormatError(f"this pickle has format version {version}; upgrade tick-inhib")
        attributes = state["attributes"] if version > 1 else compat.upgrade(state, encode_array)
        self._from_stored(attributes)


def finite_or_none(value: float) -> float | None:
    """JSON has no infinity, so null is stored in its place."""
    return value if math.isfinite(value) else None


def float_or(stored: float | None, infinity: float) -> float:
    """The inverse of `finite_or_none`."""
    return infinity if stored is None else float(stored)


def open_bytes(path: PathLike, flags: int = os.O_RDONLY, mode: int = SHARED) -> int:
    """A file's descriptor. Windows would otherwise translate line ends and stop at Ctrl-Z."""
    return os.open(path, flags | getattr(os, "O_BINARY", 0), mode)


def read_at(descriptor: int, size: int, offset: int) -> bytes:
    """As `os.pread`, which Windows lacks. It moves the file's position."""
    os.lseek(descriptor, offset, os.SEEK_SET)
    return os.read(descriptor, size)


def fingerprint(descriptor: int, offset: int) -> int:
    """A checksum of the bytes before `offset`, which tells whether a file is still the same."""
    size = min(offset, FINGERPRINT_BYTES)
    return zlib.crc32(read_at(descriptor, size, offset - size))
