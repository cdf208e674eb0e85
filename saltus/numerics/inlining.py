"""Compiling a function that is only ever inlined into others.

Numba makes machine code of every function, although a caller takes only its optimised LLVM code. With kernels nested
several deep, that is a fifth of the compiler's time.
"""

from typing import Any

from numba.core import codegen, compiler


class _InlinedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy, which is what callers get
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM emits no code for such a function
        super()._finalize_final_module()


class InliningCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's own pipeline, but for the machine code. Give it as `pipeline_class`, with `no_cpython_wrapper`."""

    def __init__(self, typing_context: Any, target_context: Any, _library: None, *others: Any) -> None:
        library = _InlinedLibrary(target_context.codegen(), "inlined")
        super().__init__(typing_context, target_context, library, *others)
