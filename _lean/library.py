"""LLVM's part: a kernel is optimised and made into machine code once, with all that it calls.

numba does both for each function alone, and again in each caller, at every depth.
"""

from typing import Any

from llvmlite import binding as llvm
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):
    def _optimize_functions(self, ll_module: Any) -> None:
        """Only what makes a function smaller before it is copied into its callers."""
        ll_module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.add_refprune_pass()
        passes.run(ll_module, self._codegen._pass_builder())


class Inner(_Library):
    """A function that only compiled code calls."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True
        # Only callers get this module, so they need no copy of it to mark as theirs to drop.
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "linkonce_odr"
        self._shared_module = self._final_module


class Kernel(_Library):
    """A function that Python calls."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = "internal"  # so LLVM may drop the arguments it does not use
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)
