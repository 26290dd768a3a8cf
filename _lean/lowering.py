"""Short LLVM code for the commonest statements. All others are left to numba.

numba copies a variable, or a whole array's description, to the stack at each use. Writing that
code out in Python, and then having LLVM remove it, takes a third of the time of compiling.
"""

import operator
from collections import defaultdict
from typing import Any

from numba.core import analysis, cgutils, ir, lowering, types
from numba.core.errors import LoweringError

from .inference import counts_references

_POWERS = (operator.pow, operator.ipow)  # the only operators with other code for a constant
_TUPLES = (types.Tuple, types.UniTuple)
_operations: dict[Any, Any] = {}


class Lower(lowering.Lower):
    """Keeps a variable in a register if it is set once, before all its uses."""

    def init(self) -> None:
        super().init()
        self._values: dict[str, Any] = {}
        self._fields: dict[Any, Any] = {}
        self._direct, self._borrowed = (set(), set()) if self.generator_info else self._set_once()

    def _set_once(self) -> tuple[set[str], set[str]]:
        """Variables that need no place on the stack, and those of them that the caller owns."""
        sets, uses = defaultdict(list), defaultdict(set)
        for label, block in sorted(self.blocks.items()):
            for statement in block.body:
                if type(statement) is ir.Del:
                    continue
                names = [variable.name for variable in statement.list_vars()]
                if type(statement) is ir.Assign:
                    names.remove(statement.target.name)
                for name in names:
                    uses[name].add(label if name in sets else -1)
                if type(statement) is ir.Assign:
                    sets[statement.target.name].append((label, statement.value))
        before = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        direct, borrowed = set(), set()
        for name, ((label, value), *again) in sets.items():
            if again or not all(label in before.get(use, ()) for use in uses[name]):
                continue
            if not counts_references(self.context, self.typeof(name)):
                direct.add(name)
            elif self._is_part(value, borrowed):
                direct.add(name)
                borrowed.add(name)
        return direct, borrowed

    def _is_part(self, value: Any, borrowed: set[str]) -> bool:
        """Whether a value is an argument or a named tuple's field of one, so outlives the call."""
        if isinstance(value, ir.Arg):
            return not isinstance(self.fndesc.argtypes[value.index], types.Omitted)
        return self._is_field(value) and value.value.name in borrowed

    def _is_field(self, value: Any) -> bool:
        if not (isinstance(value, ir.Expr) and value.op == "getattr"):
            return False
        owner = self.typeof(value.value.name)
        return (
            isinstance(owner, types.NamedTuple | types.NamedUniTuple) and value.attr in owner.fields
        )

    def pre_block(self, block: Any) -> None:
        super().pre_block(block)
        self._fields.clear()

    def lower_block(self, block: Any) -> None:
        self.pre_block(block)
        for statement in block.body:
            self.loc = statement.loc
            try:
                self._lower_statement(statement)
            except NotImplementedError as error:
                raise LoweringError(f"{statement}: {error}", loc=self.loc) from error
        self.post_block(block)

    def _lower_statement(self, statement: Any) -> None:
        if type(statement) is ir.Del:
            name = statement.value
            if name not in self._direct and counts_references(self.context, self.typeof(name)):
                self.delvar(name)
        elif type(statement) is ir.Assign:
            self._assign(statement)
        elif type(statement) is ir.StaticSetItem and self._is_item(
            statement.target, statement.index_var
        ):
            signature = self.fndesc.calltypes[statement]
            self.lower_setitem(statement.target, statement.index_var, statement.value, signature)
        else:
            self.lower_inst(statement)

    def _assign(self, statement: Any) -> None:
        name, value = statement.target.name, statement.value
        kind = self.typeof(name)
        if name not in self._borrowed:
            result = self.lower_assign(kind, statement)
        elif isinstance(value, ir.Arg):
            given = self.fndesc.argtypes[value.index]
            result = self.context.cast(self.builder, self.fnargs[value.index], given, kind)
        else:
            result = self._field(value, kind)
        if name in self._direct:
            self._values[name] = result
        else:
            self.storevar(result, name)

    def loadvar(self, name: str) -> Any:
        return self._values[name] if name in self._direct else super().loadvar(name)

    def _load_as(self, variable: Any, kind: Any) -> Any:
        value = self.loadvar(variable.name)
        return self.context.cast(self.builder, value, self.typeof(variable.name), kind)

    def _part(self, whole: Any, *path: int) -> Any:
        """A part of a struct, taken once in a block."""
        key = (id(whole), path, id(self.builder.block))
        if key not in self._fields:
            self._fields[key] = self.builder.extract_value(whole, list(path)), whole
        return self._fields[key][0]

    def _field(self, expr: Any, kind: Any) -> Any:
        owner = self.typeof(expr.value.name)
        place = owner.fields.index(expr.attr)
        value = self._part(self.loadvar(expr.value.name), place)
        return self.context.cast(self.builder, value, owner[place], kind)

    def lower_expr(self, resty: Any, expr: Any) -> Any:
        if self._is_field(expr):
            value = self._field(expr, resty)
            self.incref(resty, value)
            return value
        if expr.op in ("getitem", "static_getitem"):
            index = expr.index if expr.op == "getitem" else expr.index_var
            if self._is_item(expr.value, index):
                dtype = self.typeof(expr.value.name).dtype
                value = self.context.unpack_value(
                    self.builder, dtype, self._address(expr.value, index)
                )
                return self.context.cast(self.builder, value, dtype, resty)
            if expr.op == "static_getitem" and type(self.typeof(expr.value.name)) is types.Array:
                signature = self.fndesc.calltypes[expr]
                if index is not None and signature is not None:
                    return self.lower_getitem(resty, expr, expr.value, index, signature)
        if expr.op == "getattr" and expr.attr == "shape":
            array = self.typeof(expr.value.name)
            if type(array) is types.Array and resty == types.UniTuple(types.intp, array.ndim):
                place = self.context.data_model_manager[array].get_field_position("shape")
                return self._part(self.loadvar(expr.value.name), place)
        return super().lower_expr(resty, expr)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        scalar = isinstance(self.typeof(value_var.name), types.Number | types.Boolean)
        if not (scalar and self._is_item(target_var, index_var)):
            return super().lower_setitem(target_var, index_var, value_var, signature)
        dtype = self.typeof(target_var.name).dtype
        value = self._load_as(value_var, dtype)
        self.context.pack_value(self.builder, dtype, value, self._address(target_var, index_var))
        return None

    def _is_item(self, array: Any, index: Any) -> bool:
        """Whether `array[index]` is one number of an array."""
        kind = self.typeof(array.name)
        if index is None or type(kind) is not types.Array or self.context.enable_boundscheck:
            return False
        indices = self.typeof(index.name)
        indices = indices.types if isinstance(indices, _TUPLES) else (indices,)
        return (
            kind.aligned
            and isinstance(kind.dtype, types.Number | types.Boolean)
            and 0 < kind.ndim == len(indices)
            and all(isinstance(each, types.Integer) for each in indices)
        )

    def _address(self, array: Any, index: Any) -> Any:
        builder, kind, kinds = self.builder, self.typeof(array.name), self.typeof(index.name)
        whole, given = self.loadvar(array.name), self.loadvar(index.name)
        place = self.context.data_model_manager[kind].get_field_position
        values: list[tuple[Any, Any]] = [(given, kinds)]
        if isinstance(kinds, _TUPLES):
            values = [(self._part(given, axis), each) for axis, each in enumerate(kinds.types)]
        total = None
        for axis, (value, each) in enumerate(values):
            if getattr(each, "literal_value", -1) >= 0:
                at = cgutils.intp_t(each.literal_value)
            elif each.signed:
                at = self.context.cast(builder, value, each, types.intp)
                from_end = builder.add(at, self._part(whole, place("shape"), axis))
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), from_end, at)
            else:
                at = self.context.cast(builder, value, each, types.uintp)
            if kind.layout != "C":
                at = builder.mul(at, self._part(whole, place("strides"), axis))
            elif total is not None:
                total = builder.mul(total, self._part(whole, place("shape"), axis))
            total = at if total is None else builder.add(total, at)
        data = self._part(whole, place("data"))
        if kind.layout == "C":
            return builder.gep(data, [total])
        return cgutils.pointer_add(builder, data, total)

    def lower_binop(self, resty: Any, expr: Any, op: Any) -> Any:
        signature = self.fndesc.calltypes[expr]
        plain = all(isinstance(kind, types.Number | types.Boolean) for kind in signature.args)
        if op in _POWERS or not plain:
            return super().lower_binop(resty, expr, op)
        key = (op, signature.args, self.context.enable_nrt)
        if key not in _operations:
            typing = self.context.typing_context
            function = typing.resolve_value_type(op)
            exact = function.get_call_type(typing, signature.args, {})
            _operations[key] = self.context.get_function(function, exact)
        sides = map(self._load_as, (expr.lhs, expr.rhs), signature.args)
        result = _operations[key](self.builder, tuple(sides))
        return self.context.cast(self.builder, result, signature.return_type, resty)
