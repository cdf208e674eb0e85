"""Where compiled kernels are kept. A damaged file or a full disk costs a compilation, and nothing more."""

import logging
import os
import pickle
import shutil
import tempfile
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs
from llvmlite import binding as llvm
from numba.core import caching
from numba.core.runtime import rtsys

from saltus.version import SOURCE_HASH

_UNUSED_SECONDS = 30 * 86400  # another version's kernels are then deleted
_CHECKSUM_BYTES = 4

log = logging.getLogger("saltus")


def _cache_directory() -> str:
    """Returns a writable folder for compiled code: a temporary one, if the usual place is not.

    It is named after the sources, because Numba does not notice a changed callee in another file.
    """
    root = Path(os.environ.get("SALTUS_KERNEL_DIR") or platformdirs.user_cache_path("saltus") / "kernels")
    directory = root / SOURCE_HASH
    try:
        directory.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=directory).close()
    except OSError:
        return tempfile.mkdtemp(prefix="saltus-kernels-")
    with suppress(OSError):
        directory.touch()  # marks it as in use
        _delete_unused_versions(root)
    return str(directory)


def _delete_unused_versions(root: Path) -> None:
    any_hash = "[0-9a-f]" * len(SOURCE_HASH)
    for directory in root.glob(any_hash):
        if time.time() - directory.stat().st_mtime > _UNUSED_SECONDS:
            shutil.rmtree(directory)


_CACHE_DIRECTORY = _cache_directory()


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(_CHECKSUM_BYTES)


@cache
def _stamp(source: str) -> bytes:
    return _checksum(Path(source).read_bytes())


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A hole in machine code would still load, so each file ends with a checksum. Unpickling ignores that."""

    def _dump(self, contents: object) -> bytes:
        data: bytes = super()._dump(contents)
        return data + _checksum(data)

    def _load_data(self, name: str) -> Any:
        data = Path(self._data_path(name)).read_bytes()
        if data[-_CHECKSUM_BYTES:] != _checksum(data[:-_CHECKSUM_BYTES]):
            raise pickle.UnpicklingError("its checksum is wrong")
        return pickle.loads(data)


class KernelCache(caching.FunctionCache):  # type: ignore[misc]
    """One kernel's files."""

    def __init__(self, function: Callable[..., Any]) -> None:
        # Numba reads its global setting only here, so the user's own is changed only for that long.
        users_directory = numba.config.CACHE_DIR
        numba.config.CACHE_DIR = _CACHE_DIRECTORY
        try:
            super().__init__(function)
        finally:
            numba.config.CACHE_DIR = users_directory
        # Numba knows a source by its path and its time. By its name and its text, every install shares the same files.
        self._cache_path = _CACHE_DIRECTORY
        name, stamp = f"{function.__module__}.{self._impl.filename_base}", _stamp(function.__code__.co_filename)
        self._cache_file = _CheckedFiles(self.cache_path, name, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own method would first import all of its compiler. Stored code needs only the runtime.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except Exception as error:  # unpickling a damaged file can raise anything
            log.warning("the stored kernel %s is damaged (%s), and is compiled again", self._impl.filename_base, error)
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Numba stores the LLVM code too, and parses it at each load, for callers that we do not have: they compile their
        # own copy. Loading needs only the entry's name from it.
        entry = compiled.fndesc.llvm_cpython_wrapper_name
        compiled.library._shared_module = llvm.parse_assembly(f'define void @"{entry}"() {{ ret void }}')
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # the disk is full, or the damaged index could not be replaced
            log.warning("the kernel %s could not be stored in %s: %s", self._impl.filename_base, self.cache_path, error)


class TablesBesideKernels:
    """A `saltus.TableCache` in the kernels' folder, for the few tables of the warm-up. Nothing bounds its size."""

    def get(self, key: str) -> bytes | None:
        try:
            return self._path(key).read_bytes()
        except OSError:
            return None

    def put(self, key: str, value: bytes) -> None:
        with suppress(OSError):
            self._path(key).write_bytes(value)

    def _path(self, key: str) -> Path:
        return Path(_CACHE_DIRECTORY) / f"{key}.table"
