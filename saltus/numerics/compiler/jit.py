"""The decorators that compile a function with Numba."""

import logging
import shutil
from collections.abc import Callable
from functools import update_wrapper
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import typeof_impl

from saltus.numerics.compiler.kernel_cache import KernelFolder

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",  # Python's would put a branch in every division, and stop loops from vectorising
    "fastmath": {"contract"},  # a product and a sum may fuse, but nothing is reordered
    "nogil": True,
    "forceinline": True,  # a call would reach whichever copy was loaded first, and two copies may fuse differently
    "no_cfunc_wrapper": True,  # nothing calls a kernel through a C pointer, so there is less to compile
}
_LARGE_BUFFER_BYTES = 30 << 20  # just under 32 MiB, the largest size that glibc will learn to recycle

log = logging.getLogger("saltus")

# Kernels return fresh arrays. Freeing one large buffer teaches glibc to recycle such arrays,
# instead of handing them to the system and faulting them back in for every block.
np.empty(_LARGE_BUFFER_BYTES, dtype=np.uint8)


class Kernel:
    """A compiled function that is stored on disk. A damaged file or a full disk costs a compilation, and nothing more.

    Python's calls go to `dispatcher`. Compiled code gets `inlined`, a copy that is stored only as part of its caller.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self._function, self._options = function, options
        self._folder = KernelFolder(function)
        self.dispatcher = self._folder.cached_dispatcher(options)
        self.inlined = numba.njit(function, no_cpython_wrapper=True, **options)

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        # A short price makes hundreds of calls, so the usual one does no more than read two flags.
        try:
            if not self._folder.is_checked:
                self._folder.delete_if_damaged()
            return self.dispatcher(*arguments, **keywords)
        except Exception as error:  # unpickling can raise anything
            could_not_load = not self.dispatcher.signatures and not self.dispatcher.stats.cache_misses
            could_not_store = isinstance(error, OSError)  # the kernel is then compiled, but has not run
            if not (could_not_load or could_not_store):
                raise
            log.warning("the kernel in %s could not be read or stored: %s", self._folder.path, error)
            if could_not_load:
                shutil.rmtree(self._folder.path, ignore_errors=True)
                self.dispatcher = numba.njit(self._function, **self._options)
            return self.dispatcher(*arguments, **keywords)
        finally:
            if self._folder.has_new_files:
                self._folder.record_checksum()


typeof_impl.register(Kernel)(lambda kernel, _context: numba.typeof(kernel.inlined))


def _compile(function: Function, options: dict[str, Any]) -> Function:
    return function if numba.config.DISABLE_JIT else cast(Function, Kernel(function, options))


def kernel(function: Function) -> Function:
    """Compiles a loop over a block of paths or a grid, to be called from Python or from another kernel."""
    return _compile(function, _OPTIONS)


def summing_kernel(function: Function) -> Function:
    """Compiles a kernel that may reorder its sums so as to vectorise them, in one fixed way for each CPU type.

    It must call no `inline` function, whose arithmetic would be reordered too.
    """
    return _compile(function, _OPTIONS | {"fastmath": {"contract", "reassoc"}})


def inline(function: Function) -> Function:
    """Compiles a helper that is inlined into the kernels that call it. Python cannot call it."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))
