"""Operations for compiled code that numba lacks."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.extending import intrinsic

from ._compiled import inner

Item = TypeVar("Item")

if TYPE_CHECKING or config.DISABLE_JIT:  # pyright: ignore[reportAttributeAccessIssue]

    def lowest_bit(bits: int) -> int:
        """The place of the lowest bit that is set."""
        return (int(bits) & -int(bits)).bit_length() - 1

    def item_of(items: Sequence[Item], index: int) -> Item:
        """An item of a typed list, also where references are not counted. `index` is unchecked."""
        return items[index]

    def prefetch_at(array: Any) -> None:
        """Ask the processor to bring an array's first bytes into its cache."""

    def prefetch_item(items: Sequence[Any], index: int) -> None:
        """The same for an item of a typed list, but not for the arrays that it refers to."""

    def flattened(array: Any) -> Any:
        """A C-contiguous array as one axis, also where references are not counted."""
        return array.reshape(-1)

else:

    def _place(context: Any, builder: Any, items: Any, args: Any) -> Any:
        pointer = cgutils.voidptr_t
        kind = ir.FunctionType(pointer, [pointer])
        base_of = cgutils.get_or_insert_function(builder.module, kind, "numba_list_base_ptr")
        base = builder.call(base_of, [context.make_helper(builder, items, args[0]).data])
        base = builder.bitcast(base, context.get_data_type(items.item_type).as_pointer())
        return cgutils.gep(builder, base, args[1])

    def _prefetch(builder: Any, place: Any, size: int) -> None:
        pointer, number = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, number, number, number])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for offset in range(0, size, 64):
            line = builder.gep(builder.bitcast(place, pointer), [number(offset)])
            builder.call(hint, [line, number(0), number(3), number(1)])  # read, keep, data

    @intrinsic
    def lowest_bit(_: Any, bits: Any) -> Any:
        return bits(bits), lambda _, builder, __, args: builder.cttz(args[0], cgutils.true_bit)

    @intrinsic
    def item_of(_: Any, items: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            model = context.data_model_manager[items.item_type]
            item = model.load_from_data_pointer(builder, _place(context, builder, items, args))
            if context.enable_nrt:
                context.nrt.incref(builder, items.item_type, item)
            return item

        return items.item_type(items, types.intp), build

    @intrinsic
    def flattened(_: Any, array: Any) -> Any:
        flat = array.copy(ndim=1)

        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            old, new = (
                context.make_array(array)(context, builder, args[0]),
                context.make_array(flat)(context, builder),
            )
            shape = {"shape": [old.nitems], "strides": [old.itemsize], "itemsize": old.itemsize}
            context.populate_array(new, data=old.data, meminfo=None, **shape)
            return new._getvalue()

        return (flat(array), build) if array.layout == "C" else None

    @intrinsic
    def prefetch_at(_: Any, array: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            _prefetch(builder, context.make_array(array)(context, builder, args[0]).data, 1)
            return context.get_dummy_value()

        return types.none(array), build

    @intrinsic
    def prefetch_item(_: Any, items: Any, index: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, args: Any) -> Any:
            size = context.get_abi_sizeof(context.get_data_type(items.item_type))
            _prefetch(builder, _place(context, builder, items, args), size)
            return context.get_dummy_value()

        return types.none(items, types.intp), build


@inner
def prefetch(array: Any) -> None:
    """Ask the processor to bring a C-contiguous array into its cache."""
    flat = flattened(array)
    for index in range(0, len(flat), 64 // flat.itemsize):
        prefetch_at(flat[index:])
    prefetch_at(flat[len(flat) - 1 :])
