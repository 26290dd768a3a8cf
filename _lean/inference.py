"""Type inference that answers no question twice.

numba goes over every statement until no type changes, and each time resolves every call anew.
"""

from typing import Any

from numba.core import errors, typeinfer, types
from numba.core.dispatcher import Dispatcher

# For each kernel, the function that stands for it in compiled callers.
callees: dict[Any, Any] = {}
_resolved: dict[Any, Any] = {}


class _Variables(typeinfer.TypeVarMap):
    """Notes each variable that is looked up, with its type at that time."""

    def __init__(self, context: Any) -> None:
        super().__init__()
        self.set_context(context)
        self.seen: list[tuple[Any, Any]] = []

    def __getitem__(self, name: str) -> Any:
        variable = self.get(name) or super().__getitem__(name)
        self.seen.append((variable, variable.type))
        return variable


class Inferer(typeinfer.TypeInferer):
    """Passes over a statement while all the variables that it looked at keep their types."""

    def __init__(self, state: Any) -> None:
        fixer = errors.WarningsFixer  # pyright: ignore[reportAttributeAccessIssue]
        super().__init__(state.typingctx, state.func_ir, fixer(errors.NumbaWarning))
        self.typevars = _Variables(self.context)
        self._target = state.targetctx

    def settle(self) -> None:
        """Find the types, or raise numba's own error."""
        constraints = self.constraints.constraints
        seen: list[Any] = [None] * len(constraints)
        failed, stirred = set(), True
        while stirred:
            stirred = False
            for index, constraint in enumerate(constraints):
                if seen[index] is not None:
                    for variable, known in seen[index]:
                        if variable.type is not known:
                            break
                    else:
                        continue
                stirred = True
                self.typevars.seen = seen[index] = []
                try:
                    constraint(self)
                    failed.discard(index)
                except errors.TypingError:  # it may pass once more is known
                    failed.add(index)
        self.typevars.seen = []
        if failed:
            self.propagate()

    def resolve_value_type(self, inst: Any, val: Any) -> Any:
        if isinstance(val, Dispatcher):
            val = callees.get(val, val)
        return super().resolve_value_type(inst, val)

    def resolve_call(self, fnty: Any, pos_args: Any, kw_args: Any) -> Any:
        if kw_args or (isinstance(fnty, types.Type) and not isinstance(fnty, types.Function)):
            return super().resolve_call(fnty, pos_args, kw_args)
        key = (fnty, tuple(pos_args), self._target.enable_nrt)
        signature = _resolved.get(key)
        if signature is None:
            signature = super().resolve_call(fnty, pos_args, kw_args)
            # numba links the version that it resolved last, which may not count references.
            if signature is not None and not counts_references(self._target, signature.return_type):
                _resolved[key] = signature
        return signature


def counts_references(target: Any, kind: Any) -> bool:
    """Whether values of a type hold memory whose references are counted, in this function."""
    return target.enable_nrt and (
        not kind.is_precise() or target.data_model_manager[kind].contains_nrt_meminfo()
    )
