"""Products of matrices of real float32 lanes, with the sums in registers: the heavy part of the NMF updates.

A lanes value fills two AVX2 registers, so a loop written on lanes has room for few sums, and waits for its loads.
These loops take the lanes one register at a time, and have room for twelve.

A matrix is any two-dimensional view, such as `staged[:, n].T`. Only its start and its strides are read, and it is
quickest if those are constants: see `reshaped`. A length is a `Size` or, if it varies, a number.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamsep.simd.jit import _has_wide_registers
from streamsep.simd.lanes import Lanes
from streamsep.simd.tiles import LANES
from streamsep.simd.views import _array

_WIDTH = LANES if _has_wide_registers() else LANES // 2  # of one register, or of two of NEON's
_SUMS = 12  # registers. Four more hold the factors
_MOST_UNROLLED = 8


@intrinsic
def reshaped(typing: Any, array: Any, *lengths: Any) -> Any:
    """The start of an array, taken as contiguous and of this shape. Nothing is checked."""
    kind = types.Array(array.dtype, len(lengths), "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given = zip(cgutils.unpack_tuple(builder, values[1]), lengths, strict=True)
        shape = [context.cast(builder, value, its_type, types.intp) for value, its_type in given]
        return _array(context, builder, kind, context.make_array(array)(context, builder, values[0]).data, shape)

    return kind(array, types.StarArgTuple.from_types(lengths)), lower


class _Matrix:
    """Emits the loads and stores of a matrix, `width` lanes at a time. Plain numbers are broadcast."""

    def __init__(self, context: Any, builder: Any, kind: Any, value: Any, width: int) -> None:
        array = context.make_array(kind)(context, builder, value)
        self.vector, self.is_plain = ir.VectorType(ir.FloatType(), width), kind.dtype == types.float32
        self._builder, self._data = builder, builder.bitcast(array.data, cgutils.voidptr_t)
        self._strides = [*cgutils.unpack_tuple(builder, array.strides), cgutils.intp_t(4 * width)]

    def pointer(self, *place: Any) -> Any:
        """To a row, a column and, unless the matrix is plain, a piece of the lanes."""
        pointer = self._data
        for index, stride in zip(place, self._strides, strict=False):
            pointer = self._builder.gep(pointer, [self._builder.mul(index, stride)])
        return self._builder.bitcast(pointer, (self.vector.element if self.is_plain else self.vector).as_pointer())

    def load(self, row: Any, column: Any, piece: Any) -> Any:
        builder, vector = self._builder, self.vector
        if not self.is_plain:
            return builder.load(self.pointer(row, column, piece), align=4)
        first = builder.insert_element(
            vector(ir.Undefined), builder.load(self.pointer(row, column)), cgutils.int32_t(0)
        )
        return builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, vector.count)(None))


@contextmanager
def _loop(builder: Any, count: Any) -> Iterator[Any]:
    """Gives the index. LLVM may not unroll it, which would cost compile time and gain nothing."""
    with cgutils.for_range(builder, count) as loop:
        yield loop.index
        last = builder.block
    module = builder.module
    # LLVM wants a loop's hints in a node that begins with itself.
    hints = module.add_metadata([f"loop {len(module.metadata)}", module.add_metadata(["llvm.loop.unroll.disable"])])
    hints.operands = hints, hints.operands[1]
    last.terminator.set_metadata("llvm.loop", hints)


def _blocks(builder: Any, length: Any, most: int) -> Iterator[list[Any]]:
    """Emit loops over a length, and inside each, give the indices of one block of at most `most`."""
    number = cgutils.intp_t
    if isinstance(length, int):
        count = -(-length // most)
        short, longer = divmod(length, count)
        runs = [(short + 1, number(longer))] * (longer > 0) + [(short, number(count - longer))]
    else:
        runs = []
        for block in (most, 2, 1):
            runs.append((block, builder.udiv(length, number(block))))
            length = builder.urem(length, number(block))
    start = number(0)
    for block, count in runs:
        with _loop(builder, count) as index:
            first = builder.add(start, builder.mul(index, number(block)))
            yield [builder.add(first, number(each)) for each in range(block)]
        start = builder.add(start, builder.mul(count, number(block)))


def _steps(builder: Any, length: Any) -> Iterator[Any]:
    if isinstance(length, int) and length <= _MOST_UNROLLED:
        yield from map(cgutils.intp_t, range(length))
    else:
        with _loop(builder, cgutils.intp_t(length) if isinstance(length, int) else length) as index:
            yield index


def _multiply_add(builder: Any, left: Any, right: Any, total: Any) -> Any:
    kind = ir.FunctionType(left.type, [left.type] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{left.type.count}f32")
    return builder.call(function, [left, right, total])


def _add_step(builder: Any, sums: list[Any], lefts: list[Any], rights: list[Any]) -> None:
    for total, (right, left) in zip(sums, product(rights, lefts), strict=True):
        builder.store(_multiply_add(builder, left, right, builder.load(total)), total)
    # Or LLVM would load the factors of many steps at once, and copy them to the stack.
    builder.asm(ir.FunctionType(ir.VoidType(), []), "", "~{memory}", [], side_effect=True)


def _lane_sums(builder: Any, vectors: list[Any]) -> list[Any]:
    """The sums of the lanes of up to four vectors. They share each addition."""

    def add_shuffled(one: Any, other: Any, *orders: list[int]) -> Any:
        masks = (ir.VectorType(cgutils.int32_t, len(order))(order) for order in orders)
        return builder.fadd(*(builder.shuffle_vector(one, other, mask) for mask in masks))

    width, (a, b, c, d) = vectors[0].type.count, (vectors * 4)[:4]
    # Shuffles within each four lanes are the quick ones.
    evens = [four + lane for four in range(0, width, 4) for lane in (0, 2, width, width + 2)]
    orders = evens, [lane + 1 for lane in evens]
    total = add_shuffled(add_shuffled(a, b, *orders), add_shuffled(c, d, *orders), *orders)
    while (width := width // 2) >= 4:
        total = add_shuffled(total, total, [*range(width)], [*range(width, 2 * width)])
    return [builder.extract_element(total, cgutils.int32_t(each)) for each in range(len(vectors))]


def _multiply_block(builder: Any, matrices: list[_Matrix], rows: Any, inner: Any, columns: Any, adds: bool) -> None:
    """The product at these rows and columns."""
    out, left, right = matrices
    places, pieces = [(row, column) for column, row in product(columns, rows)], LANES // out.vector.count

    def add(sums: list[Any], step: Any, piece: Any) -> None:
        lefts, rights = [left.load(i, step, piece) for i in rows], [right.load(step, j, piece) for j in columns]
        _add_step(builder, sums, lefts, rights)

    if out.is_plain:
        sums = [cgutils.alloca_once_value(builder, out.vector(None)) for _ in places]
        for step in _steps(builder, inner):
            for piece in range(pieces):
                add(sums, step, cgutils.intp_t(piece))
        for index, row in enumerate(rows):
            totals = _lane_sums(builder, [builder.load(each) for each in sums[index :: len(rows)]])
            for column, total in zip(columns, totals, strict=True):
                pointer = out.pointer(row, column)
                builder.store(builder.fadd(builder.load(pointer), total) if adds else total, pointer)
        return
    with _loop(builder, cgutils.intp_t(pieces)) as piece:
        starts = [out.load(*place, piece) if adds else out.vector(None) for place in places]
        sums = [cgutils.alloca_once_value(builder, start) for start in starts]
        for step in _steps(builder, inner):
            add(sums, step, piece)
        for place, total in zip(places, sums, strict=True):
            builder.store(builder.load(total), out.pointer(*place, piece), align=4)


def _lengths(context: Any, builder: Any, kinds: Any, values: Any) -> list[Any]:
    return [
        len(kind) if isinstance(kind, types.BaseTuple) else context.cast(builder, value, kind, types.intp)
        for kind, value in zip(kinds, values, strict=True)
    ]


def _product(kinds: tuple[Any, ...], adds: bool) -> Any:
    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        width = _WIDTH if isinstance(kinds[1].dtype, Lanes) else LANES  # a broadcast serves all of the lanes
        matrices = [_Matrix(context, builder, *each, width) for each in zip(kinds[:3], values, strict=False)]
        rows, inner, columns = _lengths(context, builder, kinds[3:], values[3:])
        across = min(columns, 4 if width == _WIDTH else 1)
        for these_columns in _blocks(builder, columns, across):
            for these_rows in _blocks(builder, rows, min(6, _SUMS // across)):
                _multiply_block(builder, matrices, these_rows, inner, these_columns, adds)
        return context.get_dummy_value()

    return types.none(*kinds), lower


@intrinsic
def set_product(typing: Any, out: Any, left: Any, right: Any, rows: Any, inner: Any, columns: Any) -> Any:
    """out = left @ right, of (rows, inner) and (inner, columns). `columns` is a `Size`.

    `left` may be plain. So may `out`, which then gets the sums over the lanes too.
    """
    return _product((out, left, right, rows, inner, columns), adds=False)


@intrinsic
def add_product(typing: Any, out: Any, left: Any, right: Any, rows: Any, inner: Any, columns: Any) -> Any:
    """As `set_product`, but out += left @ right."""
    return _product((out, left, right, rows, inner, columns), adds=True)
