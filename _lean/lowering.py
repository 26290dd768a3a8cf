"""Short LLVM code for the commonest statements. All others are left to numba.

numba copies a variable, or a whole array's description, to the stack at each use. Writing that
code out in Python, and then having LLVM remove it, takes a third of the time of compiling.
"""

import operator
from collections import defaultdict
from functools import reduce
from typing import Any

from llvmlite.ir import IntType
from numba.core import analysis, cgutils, ir, lowering, types
from numba.core.errors import LoweringError

from .inference import counts_references

_POWERS = (operator.pow, operator.ipow)  # the only operators with other code for a constant
_TUPLES = (types.Tuple, types.UniTuple)
_ARRAY = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")
_INDEX = IntType(64)
_operations: dict[Any, Any] = {}


class Lower(lowering.Lower):
    """Keeps a variable in a register if it is set once, before all its uses."""

    def init(self) -> None:
        super().init()
        self._values: dict[str, Any] = {}
        self._fields: dict[Any, Any] = {}
        self._counted: dict[int, Any] = {}  # the ends of each range whose step is 1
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
        method = _SHORT.get(expr.op)
        value = method(self, resty, expr) if method else None
        return super().lower_expr(resty, expr) if value is None else value

    def _getitem(self, resty: Any, expr: Any) -> Any:
        array = self.typeof(expr.value.name)
        index = expr.index if expr.op == "getitem" else expr.index_var
        axes = self._axes_taken(expr.value, index)
        if not axes:
            return None
        data = self._address(expr.value, index)
        if axes == array.ndim:
            value = self.context.unpack_value(self.builder, array.dtype, data)
            return self.context.cast(self.builder, value, array.dtype, resty)
        whole, left = self.loadvar(expr.value.name), range(axes, array.ndim)
        view = self.fndesc.calltypes[expr].return_type
        parts = {name: self._of(whole, name) for name in ("meminfo", "parent", "itemsize")}
        for name in ("shape", "strides"):
            parts[name] = cgutils.pack_array(self.builder, [self._of(whole, name, a) for a in left])
        sizes = (self._of(whole, "shape", axis) for axis in left)
        parts |= {"data": data, "nitems": reduce(self.builder.mul, sizes)}
        value = self._struct(view, *(parts[name] for name in _ARRAY))
        self.incref(view, value)
        return self.context.cast(self.builder, value, view, resty)

    def _getattr(self, resty: Any, expr: Any) -> Any:
        array = self.typeof(expr.value.name)
        if expr.attr == "shape" and type(array) is types.Array:
            shape = self._of(self.loadvar(expr.value.name), "shape")
            return self.context.cast(
                self.builder, shape, types.UniTuple(types.intp, array.ndim), resty
            )
        return None

    def _call(self, resty: Any, expr: Any) -> Any:
        function = getattr(self.typeof(expr.func.name), "typing_key", None)
        if expr.vararg or expr.kws:
            return None
        if function is len and type(self.typeof(expr.args[0].name)) is types.Array:
            size = self._of(self.loadvar(expr.args[0].name), "shape", 0)
            return self.context.cast(self.builder, size, types.intp, resty)
        if function is range and len(expr.args) < 3 and resty == types.range_state64_type:
            ends = [self._load_as(end, types.int64) for end in expr.args]
            start, stop = [_INDEX(0), *ends][-2:]
            value = self._struct(resty, start, stop, _INDEX(1))
            self._counted[id(value)] = start, stop
            return value
        return None

    def _getiter(self, resty: Any, expr: Any) -> Any:
        """The start of a loop in steps of 1."""
        if expr.value.name not in self._direct or resty != types.range_iter64_type:
            return None
        if not (ends := self._counted.get(id(self.loadvar(expr.value.name)))):
            return None
        builder, (start, stop) = self.builder, ends
        at, left = (cgutils.alloca_once(builder, _INDEX) for _ in range(2))
        count = builder.sub(stop, start)
        builder.store(start, at)
        builder.store(
            builder.select(builder.icmp_signed(">", count, _INDEX(0)), count, _INDEX(0)), left
        )
        return self._struct(resty, at, stop, _INDEX(1), left)

    def _half(self, resty: Any, expr: Any) -> Any:
        """The item that an iterator gave, or whether it gave one."""
        value = self._part(self.loadvar(expr.value.name), int(expr.op == "pair_second"))
        self.incref(resty, value)
        return value

    def _struct(self, kind: Any, *members: Any) -> Any:
        value = self.context.get_constant_undef(kind)
        for place, member in enumerate(members):
            value = self.builder.insert_value(value, member, place)
        return value

    def _of(self, array: Any, name: str, *axis: int) -> Any:
        return self._part(array, _ARRAY.index(name), *axis)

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
        axes = self._axes_taken(array, index)
        return axes > 0 and axes == self.typeof(array.name).ndim

    def _axes_taken(self, array: Any, index: Any) -> int:
        """How many integers `index` is, into an array of numbers. 0 if it is anything else."""
        kind = self.typeof(array.name)
        if index is None or type(kind) is not types.Array or self.context.enable_boundscheck:
            return 0
        indices = self.typeof(index.name)
        indices = indices.types if isinstance(indices, _TUPLES) else (indices,)
        plain = kind.aligned and isinstance(kind.dtype, types.Number | types.Boolean)
        whole = all(isinstance(each, types.Integer) for each in indices)
        return len(indices) if plain and whole else 0

    def _address(self, array: Any, index: Any) -> Any:
        builder, kind, kinds = self.builder, self.typeof(array.name), self.typeof(index.name)
        whole, given = self.loadvar(array.name), self.loadvar(index.name)
        values: list[tuple[Any, Any]] = [(given, kinds)]
        if isinstance(kinds, _TUPLES):
            values = [(self._part(given, axis), each) for axis, each in enumerate(kinds.types)]
        total = None
        for axis, (value, each) in enumerate(values):
            if getattr(each, "literal_value", -1) >= 0:
                at = cgutils.intp_t(each.literal_value)
            elif each.signed:
                at = self.context.cast(builder, value, each, types.intp)
                from_end = builder.add(at, self._of(whole, "shape", axis))
                at = builder.select(builder.icmp_signed("<", at, at.type(0)), from_end, at)
            else:
                at = self.context.cast(builder, value, each, types.uintp)
            if kind.layout != "C":
                at = builder.mul(at, self._of(whole, "strides", axis))
            elif total is not None:
                total = builder.mul(total, self._of(whole, "shape", axis))
            total = at if total is None else builder.add(total, at)
        data = self._of(whole, "data")
        if kind.layout == "C":
            for axis in range(len(values), kind.ndim):
                total = builder.mul(total, self._of(whole, "shape", axis))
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


# Each gives the value of one kind of expression, or None to leave it to numba.
_SHORT = {
    "getitem": Lower._getitem,
    "static_getitem": Lower._getitem,
    "getattr": Lower._getattr,
    "call": Lower._call,
    "getiter": Lower._getiter,
    "pair_first": Lower._half,
    "pair_second": Lower._half,
}
