"""Where compiled kernels are stored: a folder for each version of the sources, and in it one for each kernel."""

import logging
import os
import shutil
import time
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs

from saltus.version import SOURCE_HASH

_UNUSED_SECONDS = 30 * 86400  # another version's kernels are then deleted

log = logging.getLogger("saltus")


def _open_cache_directory() -> Path:
    """Returns this version's folder, after marking it as in use and deleting the versions that no longer are.

    It is named after all the sources, because Numba does not notice a changed callee in another file.
    """
    root = Path(os.environ.get("SALTUS_KERNEL_DIR") or platformdirs.user_cache_path("saltus") / "kernels").absolute()
    with suppress(OSError):
        (root / SOURCE_HASH).mkdir(parents=True, exist_ok=True)
        (root / SOURCE_HASH).touch()
        for version in root.glob("[0-9a-f]" * len(SOURCE_HASH)):
            if time.time() - version.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(version)
    return root / SOURCE_HASH


_CACHE_DIRECTORY = _open_cache_directory()


class KernelFolder:
    """One kernel's files, and their checksum. Without that, machine code with a hole in it would still be run.

    It is also the kernel's cache locator, of the kind that `NUMBA_CACHE_LOCATOR_CLASSES` names. Numba's own locators
    name a folder after the source's path, so that two installs of one version would each compile their own kernels.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.path = _CACHE_DIRECTORY / f"{function.__module__}.{function.__name__}"
        self.is_checked = self.has_new_files = False
        self._function = function
        self._checksum_file = self.path / "checksum"

    def cached_dispatcher(self, options: dict[str, Any]) -> Any:
        """Returns `numba.njit(function, cache=True, **options)`, with this folder as its cache."""
        vars(self._function)["kernel_folder"] = self  # for `from_function`
        # Numba reads this global setting only as it decorates, so the user's own is changed only for that long.
        users_locators = numba.config.CACHE_LOCATOR_CLASSES
        numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{KernelFolder.__name__}"
        try:
            return numba.njit(self._function, cache=True, **options)
        finally:
            numba.config.CACHE_LOCATOR_CLASSES = users_locators

    def record_checksum(self) -> None:
        self.has_new_files = False
        with suppress(OSError):
            self._checksum_file.write_bytes(self._checksum())

    def delete_if_damaged(self) -> None:
        """Deletes the files, unless they are as they were when their checksum was recorded."""
        self.is_checked = True
        with suppress(FileNotFoundError):
            if self._checksum_file.read_bytes() == self._checksum():
                return
            log.warning("the kernel in %s is damaged, and is compiled again", self.path)
        with suppress(FileNotFoundError):
            shutil.rmtree(self.path)

    def _checksum(self) -> bytes:
        return zlib.crc32(b"".join(file.read_bytes() for file in sorted(self.path.glob("*.nb[ic]")))).to_bytes(4)

    # Numba calls the rest.

    @staticmethod
    def from_function(function: Any, _source: str) -> Any:
        return function.kernel_folder

    def get_cache_path(self) -> str:
        return str(self.path)

    def ensure_cache_path(self) -> None:
        self.has_new_files = True  # Numba is about to write
        self.path.mkdir(parents=True, exist_ok=True)

    def get_source_stamp(self) -> int:
        return zlib.crc32(Path(self._function.__code__.co_filename).read_bytes())

    def get_disambiguator(self) -> str:
        return "kernel"


class WarmUpTables:
    """A `saltus.TableCache` in the kernels' folder, for the few CDF tables of the warm-up. Nothing bounds its size."""

    def get(self, key: str) -> bytes | None:
        try:
            return self._path(key).read_bytes()
        except OSError:
            return None

    def put(self, key: str, value: bytes) -> None:
        with suppress(OSError):
            self._path(key).write_bytes(value)

    def _path(self, key: str) -> Path:
        return _CACHE_DIRECTORY / f"{key}.table"
