"""What a sink has delivered since the last checkpoint, so that a restart delivers nothing twice.

After a crash the monitor goes on from its checkpoint, and raises the later alarms again. The place
that they went to cannot say which it has: a file may have been rotated, and a webhook cannot be
asked. So each delivery is noted in the checkpoint folder, in one file for each checkpoint.
"""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from tick_inhib.core.util.storage import PRIVATE
from tick_inhib.core.util.typing import Document

#: One file is kept for the next checkpoint, and one for each of the two that a restart may use.
_KEPT_FILES = 3
#: A delivered record is forgotten after this many checkpoints, because a pipe never repeats it.
_PATIENCE = 1000


def digest(record: Document) -> str:
    """A short hash of a record, which is the same whenever that record is made again."""
    identity = record.get("id") or json.dumps(record)
    return hashlib.sha256(str(identity).encode(errors="replace")).hexdigest()[:20]


class Journal:
    """Without a `folder` there are no restarts, and it keeps nothing."""

    def __init__(self, folder: Path | None, name: str, position: Document | None) -> None:
        self._folder, self._prefix = folder, f"journal-{digest({'id': name})}-"
        stored = (position or {}).get("journal", {})
        self._ahead = Counter[str](stored.get("ahead", {}))  # delivered, and due to come again
        self._noted = Counter[str]()  # those of them that were delivered after the checkpoint
        self._n_flushes, self._files = 0, self._find()
        for number, path in self._files.items():
            if number >= stored.get("number", float("inf")):
                self._noted.update(path.read_text("ascii", "replace").split())
        self._ahead += self._noted
        self._number = max([stored.get("number", 0), *self._files]) + 1

    @property
    def is_kept(self) -> bool:
        return self._folder is not None

    def include(self, records: Iterable[Document]) -> None:
        """Add records that are seen to have arrived after the checkpoint, noted or not."""
        self._ahead += Counter(map(digest, records)) - self._noted

    def undelivered(self, records: list[Document]) -> list[Document]:
        """Those of `records` that did not arrive before the restart."""
        if not self._ahead:
            return records
        fresh = []
        for record in records:
            if (mark := digest(record)) not in self._ahead:
                fresh.append(record)
            elif self._ahead[mark] > 1:
                self._ahead[mark] -= 1
            else:
                del self._ahead[mark]
        return fresh

    def add(self, records: list[Document]) -> None:
        """Note records that have arrived for good."""
        if self._folder:
            path = self._files[self._number] = self._folder / f"{self._prefix}{self._number}"
            path.touch(PRIVATE)
            with path.open("a", encoding="ascii") as file:
                file.write("".join(f"{digest(record)}\n" for record in records))

    def flush(self) -> Document:
        """What goes in a sink's position, for a checkpoint."""
        self._number += 1
        self._n_flushes += 1
        if self._n_flushes >= _KEPT_FILES:
            for number in [n for n in self._files if n <= self._number - _KEPT_FILES]:
                self._files.pop(number).unlink(missing_ok=True)
        if self._n_flushes > _PATIENCE:
            self._ahead.clear()
        return {"journal": {"number": self._number, "ahead": dict(self._ahead)}}

    def _find(self) -> dict[int, Path]:
        paths = self._folder.glob(f"{self._prefix}*") if self._folder else ()
        numbered = ((path.name.removeprefix(self._prefix), path) for path in paths)
        return {int(number): path for number, path in numbered if number.isdecimal()}
