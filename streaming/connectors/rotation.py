"""The files that a log has been rotated into, and where reading goes on among them."""

import bz2
import contextlib
import gzip
import lzma
import math
import os
import re
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from tick_inhib.core.util.storage import FINGERPRINT_BYTES
from tick_inhib.core.util.typing import Document

_UNPACKERS: dict[str, Callable[..., Any]] = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}
_PACKED = r"(?P<packed>\.(?:gz|bz2|xz|zst|lz4|zip|Z))?"
_STAMP = r"[-._](?P<stamp>\d(?:[-._:T]?\d)*)"  # a count or a date
_DATE = r"\d(?:[-._:T]?\d){5,}"
_LONGEST_COUNT = 3  # digits; a longer stamp is a date
#: What a damaged archive raises.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError)


class Generation(NamedTuple):
    """The log, or one of its rotated files."""

    path: Path
    inode: int
    modified: int  # nanoseconds
    number: int = 0  # as in log.2; 0 if the name has none
    packed: str = ""  # as in log.2.gz

    @classmethod
    def at(cls, path: Path, number: int = 0, packed: str = "") -> "Generation":
        status = path.stat()
        return cls(path, status.st_ino, status.st_mtime_ns, number, packed)

    def open(self) -> IO[bytes]:
        if not self.packed:
            return open(self.path, "rb", buffering=0)
        if self.packed not in _UNPACKERS:
            raise OSError(f"{self.packed} is not one of {', '.join(_UNPACKERS)}")
        return _UNPACKERS[self.packed](self.path)

    def holds(self, position: Document) -> bool:
        """Whether it has the bytes that were read just before `position`."""
        size = min(position["offset"], FINGERPRINT_BYTES)
        try:
            with self.open() as file:
                file.seek(position["offset"] - size)
                return zlib.crc32(file.read(size)) == position["fingerprint"]
        except DAMAGE:
            return False


def whereabouts(path: Path, position: Document) -> tuple[Generation | None, list[Generation]]:
    """The file that now holds `position`, if any does, and those that were written after it.

    A file keeps its time of change when it is renamed or packed, so that orders them. The one at
    `path` comes last.
    """
    paths = [path, path.resolve(), Path(position.get("path", path))]
    since = position.get("modified", 0)
    files = [file for file in _rotated(paths) if file.modified >= since and file.path != paths[1]]
    files.sort(key=lambda file: (file.modified, -file.number, file.path))
    with contextlib.suppress(OSError):
        files.append(Generation.at(path))
    same = [file for file in files if file.inode == position["inode"]]
    same = same or list(_with_inode(paths, position["inode"]))
    candidates = same + files
    if position["line"] <= 1 and since:
        # Every file has the same header, and a new one may get the inode of one that is gone. So
        # take the oldest file that can have unread rows.
        has_unread = position["size"] > position["offset"]
        unchanged = [f for f in files if f.modified == since and (f in same or f.packed)]
        changed = [file for file in files if file.modified > since]
        renamed = [file for file in same if file not in files]
        candidates = unchanged[::-1] * has_unread + renamed + changed[:1] + unchanged[::-1]
    found = next((file for file in candidates if file.holds(position)), None)
    if found in files:
        return found, files[files.index(found) + 1 :]
    # An older position does not say which of the rotated files had been read.
    since = found.modified if found else since or math.inf
    return found, [file for file in files if file.modified > since or file.path == path]


def n_missing(file: Generation | None, following: Generation) -> int:
    """The files that once lay between two, as far as their numbers show."""
    return max(file.number - following.number - 1, 0) if file else 0


def _rotated(paths: list[Path]) -> list[Generation]:
    """The files beside `paths` that are named as their rotated copies are."""
    found: dict[Path, Generation] = {}
    dated = re.search(_DATE, paths[2].name) and paths[1].name != paths[2].name
    for path in paths:
        name, stem, suffix = map(re.escape, (path.name, path.stem, path.suffix))
        forms = [name + _STAMP, stem + _STAMP + suffix]
        if dated and path == paths[2]:  # a link that moves from one day's file to the next
            before, *_, after = map(re.escape, re.split(_DATE, path.name))
            forms.append(f"{before}(?P<stamp>{_DATE}){after}")
        patterns = [re.compile(form + _PACKED) for form in forms]
        for entry in _files_in(path.parent):
            if match := next(filter(None, (p.fullmatch(entry.name) for p in patterns)), None):
                counted = match["stamp"].isdecimal() and len(match["stamp"]) <= _LONGEST_COUNT
                number = int(match["stamp"]) if counted else 0
                with contextlib.suppress(OSError):
                    file = Generation.at(Path(entry.path).resolve(), number, match["packed"] or "")
                    found[file.path] = file
    # While a file is being packed, both forms of it are there.
    return [f for f in found.values() if not (f.packed and f.path.with_suffix("") in found)]


def _with_inode(paths: list[Path], inode: int) -> Iterator[Generation]:
    """The file under whatever name it has been given within its folder."""
    for folder in dict.fromkeys(path.parent for path in paths):
        for entry in _files_in(folder):
            with contextlib.suppress(OSError):
                if entry.inode() == inode:
                    yield Generation.at(Path(entry.path))


def _files_in(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as entries:
            return [entry for entry in entries if entry.is_file(follow_symlinks=False)]
    except OSError:
        return []
