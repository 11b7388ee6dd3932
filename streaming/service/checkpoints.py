"""A folder of checkpoints: locked, checksummed, and with the one before kept as a fallback."""

import hashlib
import json
import logging
import os
import sys
from pathlib import Path
from typing import Any

from tick_inhib.core.util.storage import (
    PRIVATE,
    NewerFormatError,
    PathLike,
    load_document,
    make_private,
    replacing,
)

_log = logging.getLogger(__name__)

#: It rises with that of the keyed monitor within. Versions 3 to 7 add the open gaps, and fields to
#: the tally, a log's format and the positions of source and sinks. Each has a default if absent.
VERSION = 7
_BODY = b', "body": '


class Checkpoints:
    """Only the owner can read its files. An existing folder may be shared, and keeps its mode."""

    def __init__(self, folder: PathLike) -> None:
        if sys.platform == "win32":
            raise ValueError(
                "--checkpoint needs the file locks of Linux or macOS; on Windows, leave it out"
            )
        import fcntl

        self.folder = Path(folder)
        self.folder.mkdir(0o700, parents=True, exist_ok=True)
        # The system drops the lock when its holder dies, however that happens.
        self._lock = os.open(self.folder / "lock", os.O_RDWR | os.O_CREAT, PRIVATE)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            raise ValueError(f"{folder} is in use by another monitor") from None
        for draft in self.folder.glob(".checkpoint-*.tmp"):
            draft.unlink()
        for path in (self.folder / "lock", *self._paths(), *self.folder.glob("journal-*")):
            make_private(path)
        self._good: Path | None = None

    def load(self) -> tuple[Path, dict[str, Any]] | None:
        """The latest checkpoint that is whole; None if there is none at all."""
        faults = []
        for path in reversed(self._paths()):
            try:
                body = _read(path)
            except NewerFormatError:
                raise
            except ValueError as error:
                faults.append(str(error))
                continue
            if faults:
                _log.warning(f"{faults[0]}; falling back to the previous checkpoint, {path.name}.")
            self._good = path
            return path, body
        if faults:
            raise ValueError(
                f"{faults[0]}, and no earlier checkpoint is whole; start afresh in a new folder"
            )
        return None

    def save(self, body: dict[str, Any]) -> None:
        """Add a checkpoint. Older ones go only once it is safely on disk."""
        old = self._paths()
        number = int(old[-1].stem.removeprefix("checkpoint-")) + 1 if old else 1
        path = self.folder / f"checkpoint-{number:012d}.json"
        content = json.dumps(body, allow_nan=False).encode()
        checksum = hashlib.sha256(content).hexdigest()
        head = {"format": "tick-inhib checkpoint", "version": VERSION, "sha256": checksum}
        with replacing(path, PRIVATE, like=old[-1] if old else None) as file:
            file.writelines([json.dumps(head).encode()[:-1], _BODY, content, b"}\n"])
        for stale in old:
            if stale != self._good:
                stale.unlink()
        self._good = path

    def close(self) -> None:
        os.close(self._lock)

    def _paths(self) -> list[Path]:
        return sorted(self.folder.glob(f"checkpoint-{'[0-9]' * 12}.json"))


def _read(path: Path) -> dict[str, Any]:
    document = load_document(path, "checkpoint", VERSION)
    content = path.read_bytes().partition(_BODY)[2].rstrip()[:-1]
    if hashlib.sha256(content).hexdigest() != document.get("sha256"):
        raise ValueError(f"{path} is damaged: its checksum does not match")
    return document["body"]
