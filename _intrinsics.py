"""Operations for compiled code that numba lacks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.extending import intrinsic

Item = TypeVar("Item")

if TYPE_CHECKING or config.DISABLE_JIT:  # pyright: ignore[reportAttributeAccessIssue]

    def lowest_bit(bits: int) -> int:
        """The place of the lowest bit that is set."""
        return (int(bits) & -int(bits)).bit_length() - 1

    def item_of(items: Sequence[Item], index: int) -> Item:
        """An item of a typed list, also where references are not counted. `index` is unchecked."""
        return items[index]

    def prefetch(array: Any) -> None:
        """Ask the processor to bring an array's first bytes into its cache."""

else:

    @intrinsic
    def lowest_bit(_: Any, bits: Any) -> Any:
        return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)

    @intrinsic
    def item_of(_: Any, items: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            kind, pointer = items.item_type, cgutils.voidptr_t
            base_of = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(pointer, [pointer]), "numba_list_base_ptr"
            )
            base = builder.call(base_of, [context.make_helper(builder, items, args[0]).data])
            base = builder.bitcast(base, context.get_data_type(kind).as_pointer())
            place = cgutils.gep(builder, base, args[1])
            item = context.data_model_manager[kind].load_from_data_pointer(builder, place)
            if context.enable_nrt:
                context.nrt.incref(builder, kind, item)
            return item

        return items.item_type(items, types.intp), build

    @intrinsic
    def prefetch(_: Any, array: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            pointer, number = cgutils.voidptr_t, cgutils.int32_t
            kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
            hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
            data = builder.bitcast(
                context.make_array(array)(context, builder, args[0]).data, pointer
            )
            builder.call(hint, [data, number(0), number(3), number(1)])  # read, keep, data
            return context.get_dummy_value()

        return types.none(array), build
