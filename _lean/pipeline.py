"""The order of numba's passes, with ours in place of some, and without those that find nothing."""

from collections.abc import Iterator
from typing import Any

from numba.core import compiler, event, funcdesc, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import _pass_registry
from numba.core.targetconfig import ConfigStack

from .inference import Inferer
from .library import Inner, Kernel
from .lowering import Lower


class Pipeline(compiler.CompilerBase):
    """For `pipeline_class`."""

    def _compile_core(self) -> Any:
        state: Any = self.state
        # numba compiles `min`, `np.empty` and our inner functions anew for each set of flags.
        shared = state.flags.copy()
        shared.forceinline = shared.no_cpython_wrapper = True
        shared.release_gil = False
        with ConfigStack().enter(shared), event.install_listener("numba:compile", _Adopter()):
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(state)
            for each, _ in manager.passes:
                if each is typed_passes.NopythonTypeInference:
                    _infer(state)
                elif each is typed_passes.NativeLowering:
                    _lower(state)
                elif _has_work(each, state):
                    step = _pass_registry.get(each).pass_inst
                    step.analysis = manager._analysis
                    step.run_pass(state)
        state.pipeline = None
        return state.cr


class _Adopter(event.Listener):
    """Takes on numba's own functions, such as `np.zeros`, that are compiled for one of ours."""

    def on_start(self, event: Any) -> None:
        dispatcher = event.data["dispatcher"]
        own = dispatcher.py_func.__module__.startswith("numba.")
        if own and dispatcher.targetoptions.get("no_cpython_wrapper") and not dispatcher.overloads:
            dispatcher._compiler.pipeline_class = Pipeline

    def on_end(self, event: Any) -> None:
        pass


def _has_work(each: Any, state: Any) -> bool:
    if each is untyped_passes.InlineClosureLikes:
        return any(True for _ in _expressions(state, "make_function"))
    if each is typed_passes.NopythonRewrites:  # fuses arithmetic on whole arrays
        return any(
            isinstance(state.calltypes[expr].return_type, types.Array)
            for expr in _expressions(state, "binop", "unary", "call")
        )
    if each is typed_passes.IRLegalization:  # marks where references are given up
        return state.flags.nrt
    return True


def _expressions(state: Any, *ops: str) -> Iterator[Any]:
    blocks = state.func_ir.blocks.values()
    return (expr for block in blocks for expr in block.find_exprs() if expr.op in ops)


def _infer(state: Any) -> None:
    code, inferer = state.func_ir, Inferer(state)
    stack = state.typingctx.callstack
    with stack.register(state.targetctx.target, inferer, code.func_id, state.args):
        for index, (name, kind) in enumerate(zip(code.arg_names, state.args, strict=True)):
            inferer.seed_argument(name, index, kind)
        inferer.build_constraint()
        inferer.settle()
        state.typemap, state.return_type, state.calltypes = inferer.unify()
    if isinstance(state.return_type, types.Array) and not state.flags.nrt:
        typed_passes.NopythonTypeInference().run_pass(state)  # refuses an array with no owner


def _lower(state: Any) -> None:
    target, flags = state.targetctx, state.flags
    alone = not flags.no_cpython_wrapper
    library = (Kernel if alone else Inner)(target.codegen(), state.func_id.func_qualname)
    library.enable_object_caching()
    described = funcdesc.PythonFunctionDescriptor.from_specialized_function(
        state.func_ir,
        state.typemap,
        state.return_type,
        state.calltypes,
        mangler=target.mangler,
        inline=flags.forceinline and not alone,
        noalias=flags.noalias,
        abi_tags=[flags.get_mangle_string()],
    )
    with target.push_code_library(library):
        lower = Lower(target, library, described, state.func_ir, metadata=state.metadata)
        lower.lower()
        if alone:
            lower.create_cpython_wrapper(flags.release_gil)
            body = library.get_function(described.llvm_func_name)
            body.add_function_attribute("noinline")  # or the wrapper holds a second copy
    # An inner function's entry is only the key to its code, but must be a built-in of its own.
    entry = target.get_executable(library, described, lower.env) if alone else object().__sizeof__
    target.insert_user_function(entry, described, [library])
    state.library = library
    state["cr"] = compiler._LowerResult(described, lower.call_helper, cfunc=entry, env=lower.env)
