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

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",  # Python's would put a branch in every division, and stop loops from vectorising
    "fastmath": {"contract"},  # a product and a sum may fuse, but nothing is reordered
    "nogil": True,
    "no_cfunc_wrapper": True,  # nothing calls a kernel through a C pointer, so there is less to compile
}
_UNUSED_SECONDS = 30 * 86400  # another version's kernels are then deleted
_LARGE_BUFFER_BYTES = 30 << 20  # just under 32 MiB, the largest size that glibc will learn to recycle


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

# Kernels return fresh arrays. Freeing one large buffer teaches glibc to recycle such arrays,
# instead of handing them to the system and faulting them back in for every block.
np.empty(_LARGE_BUFFER_BYTES, dtype=np.uint8)


def _compile_with_cache(function: Function, **options: Any) -> Function:
    """Numba reads its global setting when it decorates a function, so the user's own is changed only for that long."""
    users_directory = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = _CACHE_DIRECTORY
    try:
        return cast(Function, numba.njit(cache=True, **(_OPTIONS | options))(function))
    finally:
        numba.config.CACHE_DIR = users_directory


def kernel(function: Function) -> Function:
    """Compiles a loop over a block of paths, to be called from Python."""
    return _compile_with_cache(function)


def summing_kernel(function: Function) -> Function:
    """Compiles a kernel that may reorder its sums, in one fixed way for each CPU type.

    It must call no `inline` function.
    """
    return _compile_with_cache(function, fastmath={"contract", "reassoc"})


def inline(function: Function) -> Function:
    """Compiles a function of one lane's values, to be inlined into kernels. Python cannot call it."""
    return cast(Function, numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function))
