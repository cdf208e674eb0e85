"""Compiling a function that is only ever inlined into others.

Numba optimises every function in full and makes machine code of it, although a caller takes only its LLVM code, and
optimises that again. With kernels nested several deep, that is a quarter of the compiler's time.
"""

from typing import Any

from numba.core import codegen, compiler


class _InlinedLibrary(codegen.JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Leaves it to the kernel, whose own passes would go through all the unrolled and vectorised loops again."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy, which is what callers get
        for function in self.get_defined_functions():
            function.linkage = "available_externally"  # LLVM emits no code for such a function
        super()._finalize_final_module()


class InliningCompiler(compiler.Compiler):  # type: ignore[misc]
    """Numba's own pipeline, without its last steps. Give it as `pipeline_class`, with `no_cpython_wrapper`."""

    def __init__(self, typing_context: Any, target_context: Any, _library: None, *others: Any) -> None:
        library = _InlinedLibrary(target_context.codegen(), "inlined")
        super().__init__(typing_context, target_context, library, *others)
