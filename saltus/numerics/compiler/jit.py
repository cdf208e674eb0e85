"""The decorators that compile code."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.registry import CPUDispatcher

from saltus.numerics.compiler.inlining import InliningCompiler
from saltus.numerics.compiler.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "error_model": "numpy",  # Python's would put a branch in every division, and stop loops from vectorising
    "fastmath": {"contract"},  # a product and a sum may fuse, but nothing is reordered
    "nogil": True,
    "forceinline": True,  # a call would reach whichever copy was loaded first, and two copies may fuse differently
    "no_cfunc_wrapper": True,  # nothing calls a kernel through a C pointer, so there is less to compile
}
_LARGE_BUFFER_BYTES = 30 << 20  # just under 32 MiB, the largest size that glibc will learn to recycle


# Kernels return fresh arrays. Freeing one large buffer teaches glibc to recycle such arrays,
# instead of handing them to the system and faulting them back in for every block.
np.empty(_LARGE_BUFFER_BYTES, dtype=np.uint8)


def _for_inlining(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return numba.njit(no_cpython_wrapper=True, pipeline_class=InliningCompiler, **options)(function)


class Kernel(CPUDispatcher):  # type: ignore[misc]
    """A function that is compiled and stored when Python calls it. Compiled code that calls it gets `inlined`."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, targetoptions={"nopython": True, **options})
        self._cache = KernelCache(function)  # as `cache=True` does, with Numba's own class
        self.inlined = _for_inlining(function, options)

    @property
    def _numba_type_(self) -> Any:
        return self.inlined._numba_type_


def _compile_with_cache(function: Function, **options: Any) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    return cast(Function, Kernel(function, _OPTIONS | options))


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
    return cast(Function, _for_inlining(function, _OPTIONS))
