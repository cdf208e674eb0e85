"""The decorators that compile code, and where the compiled code is kept."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
import platformdirs

from saltus.version import SOURCE_HASH

F = TypeVar("F", bound=Callable[..., Any])

# Python's error model would put a branch in every division, and stop loops from vectorising.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "nogil": True, "no_cfunc_wrapper": True}
_UNUSED_SECONDS = 30 * 86400  # another version's kernels are then deleted


def _cache_directory() -> str:
    """Named after the sources, because Numba does not notice a changed callee in another file."""
    root = Path(os.environ.get("SALTUS_KERNEL_DIR") or platformdirs.user_cache_path("saltus") / "kernels")
    try:
        (root / SOURCE_HASH).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root / SOURCE_HASH).close()
    except OSError:
        return tempfile.mkdtemp(prefix="saltus-kernels-")
    with suppress(OSError):
        (root / SOURCE_HASH).touch()
        for other in root.glob("[0-9a-f]" * len(SOURCE_HASH)):
            if time.time() - other.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(other)
    return str(root / SOURCE_HASH)


_CACHE_DIRECTORY = _cache_directory()

# Kernels return fresh arrays. Freeing one large buffer teaches glibc to recycle such arrays,
# instead of handing them to the system and faulting them back in for every block.
np.empty(30 << 20, dtype=np.uint8)


def _cached(function: F, **options: Any) -> F:
    users_directory, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _CACHE_DIRECTORY
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS | options)(function))
    finally:
        numba.config.CACHE_DIR = users_directory


def kernel(function: F) -> F:
    """Compiles a loop over a block of paths, to be called from Python."""
    return _cached(function)


def summing_kernel(function: F) -> F:
    """A kernel that may reorder its sums, in one fixed way for each CPU type. It must call no `inline` function."""
    return _cached(function, fastmath={"contract", "reassoc"})


def inline(function: F) -> F:
    """Compiles a function of one lane's values, to be inlined into kernels."""
    return cast(F, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
