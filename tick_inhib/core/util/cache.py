"""Where machine code is kept between runs, and what happens when a file there is damaged.

It stays out of the package: pip does not remove files that it did not install, and a folder left
in site-packages would shadow a later editable install.

Numba has no public way to check its cached files, so `attach` uses private parts of it. setup.cfg
therefore allows no release of Numba that has not been tested.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import shutil
import tempfile
import time
import zlib
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import serialize
from numba.extending import is_jitted

import tick_inhib

_PACKAGE = Path(tick_inhib.__file__).parent
_CORE = _PACKAGE / "core"
_FOLDERS = "compiled-" + "[0-9a-f]" * 12
#: Each installed copy takes two folders of a few MB, so this leaves room for a dozen copies.
_MOST_FOLDERS = 24
_UNUSED_SECONDS = 30 * 86_400  # a copy that is unused for a month can afford to compile again


def home() -> Path:
    """The folder that holds the machine code of every installed copy."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen) / "tick-inhib"
    return platformdirs.user_cache_path("tick-inhib", appauthor=False)


@functools.cache
def folder_for(package: Path = _CORE) -> Path | None:
    """The folder for one package's machine code, or None if it cannot be written.

    Numba only notices edits to the file that holds an entry point, not to the helpers compiled
    into it, so the folder is named after every source file that has compiled code.
    """
    digest = hashlib.sha256(os.fsencode(package))
    for source in compiled_sources(package):
        digest.update(source)
    folder = home() / f"compiled-{digest.hexdigest()[:12]}"
    try:
        is_new = not folder.is_dir()
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    with contextlib.suppress(OSError):  # another process may be pruning too
        os.utime(folder)
        if is_new:
            _prune(folder.parent)
    return folder


def compiled_sources(package: Path) -> list[bytes]:
    """The content of each file that mentions `jit`, at any depth in `package` and in `core`."""
    sources = map(Path.read_bytes, sorted({*_CORE.rglob("*.py"), *package.rglob("*.py")}))
    return [source for source in sources if b"jit" in source]


def _package_of(path: Path) -> Path:
    """`core` or `streaming`, so that an edit to a monitor does not compile the fits again."""
    return next((folder for folder in path.parents if folder.parent == _PACKAGE), path.parent)


def _prune(parent: Path) -> None:
    """Remove the folders that have long been unused, and all but the most recently used."""
    used = sorted(((path.stat().st_mtime, path) for path in parent.glob(_FOLDERS)), reverse=True)
    for rank, (when, path) in enumerate(used):
        if rank >= _MOST_FOLDERS or when < time.time() - _UNUSED_SECONDS:
            shutil.rmtree(path, ignore_errors=True)


def attach(dispatcher: Any) -> None:
    """Keep the machine code of `dispatcher`, a compiled function, on disk."""
    if not is_jitted(dispatcher):  # under NUMBA_DISABLE_JIT it is the plain function
        return
    folder = folder_for(_package_of(Path(dispatcher.py_func.__code__.co_filename)))
    if folder is None:
        return
    # Numba reads this setting when a cache is made, so other users of Numba keep theirs.
    config: Any = numba.config
    theirs, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        config.CACHE_DIR = theirs
    dispatcher._cache._cache_file = _CheckedFiles(dispatcher._cache._cache_file)  # noqa: SLF001


class _CheckedFiles:
    """Numba's index and data files, read so that any damage counts as code not yet compiled.

    Damaged machine code can unpickle and then crash, so each entry has a checksum. It holds its
    key too, because two processes that compile at once can give two entries the same file.
    """

    def __init__(self, files: Any) -> None:
        self._files = files

    def load(self, key: Any) -> Any:
        try:
            checksum, content = self._files.load(key)
            if zlib.crc32(content) != checksum:
                return None
            stored_key, code = pickle.loads(content)
        except Exception:  # unpickling damaged bytes can raise anything
            return None
        return code if stored_key == key else None

    def save(self, key: Any, code: Any) -> None:
        content = serialize.dumps((key, code))
        entry = zlib.crc32(content), content
        with contextlib.suppress(OSError):  # a full disk only costs the next run its compiling
            try:
                self._files.save(key, entry)
            except Exception:  # the index is damaged, so start it afresh
                self.flush()
                self._files.save(key, entry)

    def flush(self) -> None:
        self._files.flush()
