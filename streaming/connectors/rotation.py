"""The files that a log has been rotated into, and where reading goes on among them."""

import contextlib
import glob
import math
import os
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from tick_inhib.core.util.storage import FINGERPRINT_BYTES
from tick_inhib.core.util.typing import Document
from tick_inhib.io.containers.packing import COMPRESSORS, DAMAGE, GZIP

_SEEKABLE = ".gz", ".bz2", ".xz"  # the packed files in which reading can go on from a position
_PACKED = r"(?P<packed>\.(?:gz|bz2|xz|zst|lz4|zip|Z))?"
_STAMP = r"[-._](?P<stamp>\d(?:[-._:T]?\d)*)"  # a count or a date
_LONGEST_COUNT = 3  # digits; a longer stamp is a date
_SECOND = 10**9


class Generation(NamedTuple):
    """The log, or one of its rotated files."""

    path: Path
    inode: int
    modified: int  # nanoseconds
    number: int = 0  # as in log.2; 0 if the name has none
    packed: str = ""  # as in log.2.gz
    scheme: str = ""  # how it is named, as "log.N"; the files of one rotation have the same
    doubtful: bool = False  # whether another feed could as well be named so, as log_2.csv is

    @classmethod
    def at(cls, path: Path, **naming: Any) -> "Generation":
        status = path.stat()
        modified = status.st_mtime_ns
        if naming.get("packed") == ".gz":  # its header has the time that a redirection loses
            with contextlib.suppress(OSError), path.open("rb") as file:
                head = file.read(8)
                seconds = int.from_bytes(head[4:], "little") * head.startswith(GZIP)
                modified = seconds * _SECOND if 0 < seconds < modified // _SECOND else modified
        return cls(path, status.st_ino, modified, **naming)

    def is_since(self, moment: int) -> bool:
        """Some packers keep only the whole seconds of a time of change."""
        return self.modified >= moment or self.modified == moment - moment % _SECOND

    def open(self) -> IO[bytes]:
        if not self.packed:
            return open(self.path, "rb", buffering=0)
        if self.packed not in _SEEKABLE:
            raise OSError(f"{self.packed} is not one of {', '.join(_SEEKABLE)}")
        return COMPRESSORS[self.packed][-1](self.path)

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
    files = _rotated(paths, since)
    with contextlib.suppress(OSError):
        files.append(Generation.at(path))
    same = [file for file in files if file.inode == position["inode"]]
    same = same or list(_with_inode(paths, position["inode"]))
    candidates = same + files[::-1]  # of several copies, the latest has most
    if position["line"] <= 1 and since:
        # Every file has the same header, and a new one may get the inode of one that is gone. So
        # take the oldest file that can have unread rows.
        has_unread = position["size"] > position["offset"]
        unchanged = [f for f in files if f.modified == since and (f in same or f.packed)]
        changed = [f for f in files if f.modified > since and (f in same or not f.doubtful)]
        renamed = [file for file in same if file not in files]
        candidates = unchanged[::-1] * has_unread + renamed + changed[:1] + unchanged[::-1]
    found = next((file for file in candidates if file.holds(position)), None)
    if found in files:
        later = files[files.index(found) + 1 :]
        return found, [file for file in later if file.scheme in (found.scheme, "")]
    # An older position does not say which of the rotated files had been read.
    since = found.modified if found else since or math.inf
    return found, [f for f in files if (f.modified > since and not f.doubtful) or f.path == path]


def written_since(path: Path, moment: int) -> list[Generation]:
    """The log's files from `moment` on, when none has been read that would show its scheme."""
    files = _rotated([path, path.resolve(), path.resolve()], moment)
    return [*(file for file in files if not file.doubtful), Generation.at(path)]


def n_missing(file: Generation | None, following: Generation) -> int:
    """The files that once lay between two, as far as their numbers show."""
    return max(file.number - following.number - 1, 0) if file else 0


def _rotated(paths: list[Path], since: int) -> list[Generation]:
    """The log's earlier files, oldest first.

    `paths` are the log's, that of the file that it links to, and that of the last one read.
    """
    named = [*_copies(paths[2]), *_copies(paths[0]), *_copies(paths[1])]
    if paths[0].is_symlink():
        named += _between(paths[2], paths[1])
    found: dict[Path, Generation] = {}
    for path, naming in named:
        with contextlib.suppress(OSError):
            found[path.resolve()] = Generation.at(path.resolve(), **naming)
    # While a file is being packed, both forms of it are there.
    files = [f for f in found.values() if not (f.packed and f.path.with_suffix("") in found)]
    files = [file for file in files if file.is_since(since) and file.path != paths[1]]
    return sorted(files, key=lambda file: (file.modified // _SECOND, -file.number, file.path))


def _copies(path: Path) -> Iterator[tuple[Path, Document]]:
    """The files beside `path` that are named as its rotated copies are, and what the names say."""
    name, stem, suffix = map(re.escape, (path.name, path.stem, path.suffix))
    after, within = (re.compile(form + _PACKED) for form in (name + _STAMP, stem + _STAMP + suffix))
    for entry in _files_in(path.parent):
        if match := after.fullmatch(entry.name) or within.fullmatch(entry.name):
            counted = match["stamp"].isdecimal() and len(match["stamp"]) <= _LONGEST_COUNT
            before, packed = entry.name[: match.start("stamp")], match["packed"] or ""
            rest = entry.name[match.end("stamp") :].removesuffix(packed)
            naming = {
                "number": int(match["stamp"]) if counted else 0,
                "packed": packed,
                "scheme": f"{before}{'N' if counted else 'DATE'}{rest}",
                "doubtful": counted and not before.endswith("."),
            }
            yield Path(entry.path), naming


def _between(old: Path, new: Path) -> Iterator[tuple[Path, Document]]:
    """The targets of a link that has moved on by numbers or dates, from `old` to before `new`."""
    first, last = (re.split(r"([0-9]+)", re.sub(_PACKED + "$", "", str(p))) for p in (old, new))
    if first == last or first[::2] != last[::2]:
        return
    fixed = next(n for n, pair in enumerate(zip(first, last, strict=True)) if len(set(pair)) > 1)
    pattern = ("[0-9]*" if n % 2 and n >= fixed else glob.escape(p) for n, p in enumerate(first))
    low, high = (list(map(int, parts[1::2])) for parts in (first, last))
    for name in glob.glob("".join(pattern) + "*"):
        parts = re.split(r"([0-9]+)", bare := re.sub(_PACKED + "$", "", name))
        if parts[::2] == first[::2] and low <= list(map(int, parts[1::2])) < high:
            yield Path(name), {"packed": name.removeprefix(bare), "scheme": "link"}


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
