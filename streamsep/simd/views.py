"""Arrays of lanes inside a kernel: views of tiled NumPy arrays, and scratch space on the stack or the heap."""

from functools import reduce
from math import prod
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable

from streamsep.simd.lanes import ComplexLanes, Lanes

AHEAD = 6  # frames to `prefetch`, in a loop over time
_STACK_ENTRIES = 128  # 32 kB


def _array(
    context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], owner: Any = None, outer_strides: Any = ()
) -> Any:
    element = context.get_data_type(kind.dtype)
    strides = [context.get_constant(types.intp, context.get_abi_sizeof(element))]
    for length in reversed(shape):
        strides.insert(0, builder.mul(strides[0], length))
    strides[1 : 1 + len(outer_strides)] = outer_strides
    array = context.make_array(kind)(context, builder)
    pointer = builder.bitcast(data, element.as_pointer())
    context.populate_array(array, data=pointer, shape=shape, strides=strides[1:], itemsize=strides[-1], meminfo=owner)
    return array._getvalue()


def _view(array: Any, element: type[Lanes], merged_axes: int, strided_axes: int = 0) -> Any:
    if not isinstance(array, types.Array) or not isinstance(array.dtype, types.Float):
        return None
    if array.layout != "C" and not (array.layout == "A" and strided_axes):
        return None
    kind = types.Array(element(array.dtype), array.ndim - merged_axes, array.layout, aligned=False)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, source.shape)[: kind.ndim]
        strides = cgutils.unpack_tuple(builder, source.strides)[:strided_axes]
        return _array(context, builder, kind, source.data, shape, outer_strides=strides)

    return kind(array), lower


@intrinsic
def reals(typing: Any, array: Any) -> Any:
    """A contiguous float array (..., LANES) as real lanes (...).

    The view does not keep the array alive, so use it only on a kernel's arguments.
    """
    return _view(array, Lanes, 1)


@intrinsic
def complexes(typing: Any, array: Any) -> Any:
    """As `reals`, for an array (..., 2, LANES) and complex lanes."""
    return _view(array, ComplexLanes, 2)


@intrinsic
def real_frames(typing: Any, array: Any) -> Any:
    """As `reals`, for `either_order` of (T, tiles, ...): only the axes after those two need be contiguous."""
    return _view(array, Lanes, 1, strided_axes=2)


@intrinsic
def complex_frames(typing: Any, array: Any) -> Any:
    """As `real_frames`, but complex."""
    return _view(array, ComplexLanes, 2, strided_axes=2)


@register_jitable
def padded(length: int) -> int:
    """An odd length for a scratch axis. With a power of two, the rows would all compete for the same few cache sets."""
    return length | 1


def _heap(element: Lanes, lengths: Any) -> Any:
    kind = types.Array(element, len(lengths), "C", aligned=False)  # as views are, so one variable can hold either

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[0]), lengths, strict=True)
        shape = [context.cast(builder, value, its_type, types.intp) for value, its_type in given]
        size = context.get_constant(types.intp, context.get_abi_sizeof(context.get_data_type(element)))
        owner = context.nrt.meminfo_alloc_aligned(builder, reduce(builder.mul, shape, size), ir.IntType(32)(128))
        return _array(context, builder, kind, context.nrt.meminfo_data(builder, owner), shape, owner)

    return kind(types.StarArgTuple.from_types(lengths)), lower


@intrinsic
def real_heap(typing: Any, *lengths: Any) -> Any:
    """Uninitialised float32 lanes of any size. Unlike numba's own arrays, they start on a cache line."""
    return _heap(Lanes(types.float32), lengths)


@intrinsic
def complex_heap(typing: Any, *lengths: Any) -> Any:
    """As `real_heap`, but complex."""
    return _heap(ComplexLanes(types.float32), lengths)


@intrinsic
def wide_complex_heap(typing: Any, *lengths: Any) -> Any:
    """As `complex_heap`, in float64."""
    return _heap(ComplexLanes(types.float64), lengths)


def _stack(element: Lanes, sizes: Any) -> Any:
    lengths = [len(size) for size in sizes]
    kind = types.Array(element, len(lengths), "C")

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        with builder.goto_entry_block():
            data = builder.alloca(ir.ArrayType(context.get_data_type(element), prod(lengths)))
        return _array(context, builder, kind, data, [context.get_constant(types.intp, n) for n in lengths])

    return kind(types.StarArgTuple.from_types(sizes)), lower


@intrinsic
def real_stack(typing: Any, *sizes: Any) -> Any:
    """Uninitialised float32 lanes, one axis for each `Size`. Small ones end up in registers; keep under 100 kB."""
    return _stack(Lanes(types.float32), sizes)


@intrinsic
def complex_stack(typing: Any, *sizes: Any) -> Any:
    """As `real_stack`, but complex."""
    return _stack(ComplexLanes(types.float32), sizes)


@intrinsic
def wide_scratch(typing: Any, *sizes: Any) -> Any:
    """Uninitialised float64 complex lanes, one axis for each `Size`: on the stack if small, else on the heap."""
    element, lengths = ComplexLanes(types.float64), [len(size) for size in sizes]
    signature, on_stack = _stack(element, sizes)

    def on_heap(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        entry_bytes = context.get_abi_sizeof(context.get_data_type(element))
        total = context.get_constant(types.intp, prod(lengths) * entry_bytes)
        owner = context.nrt.meminfo_alloc_aligned(builder, total, entry_bytes)
        shape = [context.get_constant(types.intp, length) for length in lengths]
        return _array(context, builder, signature.return_type, context.nrt.meminfo_data(builder, owner), shape, owner)

    return signature, on_stack if prod(lengths) <= _STACK_ENTRIES else on_heap


@intrinsic
def prefetch(typing: Any, array: Any, index: Any, count: Any) -> Any:
    """Start loading the `count` (a Size) lanes at `array[index]`, for a strided loop. Any index is safe."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        indices = cgutils.unpack_tuple(builder, values[1])
        indices += [context.get_constant(types.intp, 0)] * (array.ndim - len(indices))
        pointer = cgutils.get_item_pointer(context, builder, array, source, indices)
        word = ir.IntType(32)
        function_type = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, function_type, "llvm.prefetch.p0")
        for offset in range(0, len(count) * context.get_abi_sizeof(context.get_data_type(array.dtype)), 64):
            line = builder.gep(builder.bitcast(pointer, cgutils.voidptr_t), [word(offset)])
            builder.call(function, [line, word(0), word(3), word(1)])
        return context.get_dummy_value()

    return types.none(array, index, count), lower


@intrinsic
def load_again(typing: Any) -> Any:
    """Make LLVM forget what it has loaded. It would rather copy a value to the stack than load it a second time."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), lower
