"""Sixteen frequency bins as one numba value, so that a kernel reads as the algebra of a single bin.

LLVM lowers these vectors to what the processor has (AVX-512, AVX2, NEON), so vectorisation is
certain rather than hoped for. Inside a kernel:

    x = complexes(spectra)             # see views.py
    r = reals(variance)
    total = 0.0                        # plain numbers broadcast
    total += abs2(x[t, tile, m]) / r[t, tile, m]

Lanes have + - * /, `.real` and `.imag`. float32 meeting float64 lanes widens; storing narrows.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typeconv import Conversion
from numba.extending import (
    intrinsic,
    lower_builtin,
    lower_cast,
    make_attribute_wrapper,
    models,
    register_model,
    type_callable,
)

from streamsep.simd.tiles import LANES

_FAST = ("contract", "reassoc", "nsz")
_INDEX = ir.IntType(32)


class Lanes(types.Type):
    """The numba type of LANES numbers of one precision."""

    is_complex = False

    def __init__(self, scalar: Any) -> None:
        self.scalar = scalar
        super().__init__(f"{type(self).__name__}({scalar})")

    def unify(self, context: Any, other: Any) -> Any:
        return _common(self, other)

    def can_convert_from(self, context: Any, other: Any) -> Any:
        common = _common(self, other)
        return Conversion.safe if common is not None and common.is_complex == self.is_complex else None


class ComplexLanes(Lanes):
    """Real and imaginary parts in separate vectors."""

    is_complex = True


def _common(*operands: Any) -> Any:
    """The type of arithmetic on these operands; plain numbers never widen it."""
    vectors = [each for each in operands if isinstance(each, Lanes)]
    if not vectors or not all(isinstance(each, Lanes | types.Number) for each in operands):
        return None
    is_complex = any(isinstance(each, ComplexLanes | types.Complex) for each in operands)
    return (ComplexLanes if is_complex else Lanes)(max(each.scalar for each in vectors))


def vector_type(scalar: Any) -> Any:
    return ir.VectorType(ir.FloatType() if scalar == types.float32 else ir.DoubleType(), LANES)


@register_model(Lanes)
class _RealModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, vector_type(kind.scalar))


@register_model(ComplexLanes)
class _ComplexModel(models.StructModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, [("real", Lanes(kind.scalar)), ("imag", Lanes(kind.scalar))])


make_attribute_wrapper(ComplexLanes, "real", "real")
make_attribute_wrapper(ComplexLanes, "imag", "imag")


def parts(context: Any, builder: Any, value: Any, kind: Any, scalar: Any) -> tuple[Any, Any]:
    """Real and imaginary vectors of any operand, in the given precision; None for a real one's imaginary part."""
    if isinstance(kind, ComplexLanes | types.Complex):
        half = Lanes(kind.scalar) if isinstance(kind, Lanes) else kind.underlying_float
        real, imag = (parts(context, builder, builder.extract_value(value, i), half, scalar)[0] for i in (0, 1))
        return real, imag
    target = vector_type(scalar)
    if isinstance(kind, Lanes):
        return (builder.fpext if kind.scalar < scalar else builder.fptrunc)(value, target), None
    first = builder.insert_element(target(ir.Undefined), context.cast(builder, value, kind, scalar), _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, LANES)(None)), None


def _join(builder: Any, kind: Lanes, real: Any, imag: Any) -> Any:
    if not kind.is_complex:
        return real
    return cgutils.make_anonymous_struct(builder, [real, real.type(None) if imag is None else imag])


@lower_cast(types.Number, Lanes)
@lower_cast(Lanes, Lanes)
def _convert(context: Any, builder: Any, source: Any, target: Lanes, value: Any) -> Any:
    return _join(builder, target, *parts(context, builder, value, source, target.scalar))


def _add(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return builder.fadd(a, c, flags=_FAST), builder.fadd(b, d, flags=_FAST) if b and d else b or d


def _subtract(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    return _add(builder, a, b, builder.fneg(c, flags=_FAST), d and builder.fneg(d, flags=_FAST))


def _multiply(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    ac, ad, bc, bd = (p and q and builder.fmul(p, q, flags=_FAST) for p in (a, b) for q in (c, d))
    return _add(builder, ac, ad, builder.fneg(bd, flags=_FAST), bc) if bd else (ac, ad or bc)


def _divide(builder: Any, a: Any, b: Any, c: Any, d: Any) -> tuple[Any, Any]:
    if d:
        a, b = _multiply(builder, a, b, c, builder.fneg(d))
        c = builder.fadd(builder.fmul(c, c), builder.fmul(d, d))
    return builder.fdiv(a, c), b and builder.fdiv(b, c)


def _define_arithmetic(symbol: Any, build: Callable[..., tuple[Any, Any]]) -> None:
    type_callable(symbol)(lambda context: lambda left, right: _common(left, right))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        left, right = (
            parts(context, builder, *each, result.scalar) for each in zip(values, signature.args, strict=True)
        )
        return _join(builder, result, *build(builder, *left, *right))

    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *operands)(lower)


for _name, _build in {"add": _add, "sub": _subtract, "mul": _multiply, "truediv": _divide}.items():
    _define_arithmetic(getattr(operator, _name), _build)
    _define_arithmetic(getattr(operator, f"i{_name}"), _build)

type_callable(operator.neg)(lambda context: lambda value: _common(value))


@lower_builtin(operator.neg, Lanes)
def _negate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.return_type
    real, imag = parts(context, builder, values[0], kind, kind.scalar)
    return _join(builder, kind, builder.fneg(real), imag and builder.fneg(imag))


def _lanewise(build: Callable[..., Any], kinds: tuple[Any, ...], result: type[Lanes] | None = None) -> Any:
    """Signature and code of a function whose `build` maps (real, imaginary) pairs to one such pair."""
    common = _common(*kinds)
    if common is None:
        return None
    returned = common if result is None else result(common.scalar)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        operands = [parts(context, builder, *each, common.scalar) for each in zip(values, kinds, strict=True)]
        return _join(builder, returned, *build(builder, *operands))

    return returned(*kinds), lower


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = values[0].type
    function_type, suffix = ir.FunctionType(kind, [kind] * len(values)), f"v{LANES}{kind.element.intrinsic_name}"
    return builder.call(cgutils.get_or_insert_function(builder.module, function_type, f"llvm.{name}.{suffix}"), values)


@intrinsic
def conj(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, z: (z[0], z[1] and builder.fneg(z[1], flags=_FAST)), (value,))


@intrinsic
def abs2(typing: Any, value: Any) -> Any:
    """The squared magnitude."""
    return _lanewise(
        lambda builder, z: _multiply(builder, z[0], z[1], z[0], z[1] and builder.fneg(z[1], flags=_FAST)),
        (value,),
        Lanes,
    )


@intrinsic
def make_complex(typing: Any, real: Any, imag: Any) -> Any:
    return _lanewise(lambda builder, a, b: (a[0], b[0]), (real, imag), ComplexLanes)


@intrinsic
def multiply_add(typing: Any, left: Any, right: Any, total: Any) -> Any:
    """left * right + total for real lanes, just where it is written. LLVM regroups other sums, and may spill them."""
    return _lanewise(
        lambda builder, *each: (_call(builder, "fmuladd", *(real for real, _ in each)), None),
        (left, right, total),
        Lanes,
    )


@intrinsic
def sqrt(typing: Any, value: Any) -> Any:
    return _lanewise(lambda builder, a: (_call(builder, "sqrt", a[0]), None), (value,), Lanes)


@intrinsic
def if_greater(typing: Any, left: Any, right: Any, then: Any, otherwise: Any) -> Any:
    """`then if left > right else otherwise`, lane by lane; a NaN compares false."""

    def build(builder: Any, a: Any, b: Any, yes: Any, no: Any) -> Any:
        greater, zero = builder.fcmp_ordered(">", a[0], b[0]), a[0].type(None)
        return tuple(builder.select(greater, p or zero, q or zero) for p, q in zip(yes, no, strict=True))

    return _lanewise(build, (left, right, then, otherwise))


@intrinsic
def maximum(typing: Any, value: Any, floor: Any) -> Any:
    """The larger of two real values; `floor` where `value` is NaN."""
    return _lanewise(
        lambda builder, a, b: (builder.select(builder.fcmp_ordered(">", a[0], b[0]), a[0], b[0]), None), (value, floor)
    )


@intrinsic
def log(typing: Any, value: Any) -> Any:
    """The natural logarithm of positive, normal numbers, to float32 accuracy. LLVM's own goes lane by lane."""

    def build(builder: Any, operand: Any) -> Any:
        real = operand[0].type
        width, fraction = (32, 23) if real.element == ir.FloatType() else (64, 52)
        integer = ir.VectorType(ir.IntType(width), LANES)
        bits = builder.bitcast(operand[0], integer)
        # value = mantissa * 2**exponent, with the mantissa between sqrt(1/2) and sqrt(2).
        exponent = builder.ashr(builder.sub(bits, builder.bitcast(real(0.70703125), integer)), integer(fraction))
        mantissa = builder.bitcast(builder.sub(bits, builder.shl(exponent, integer(fraction))), real)
        ratio = builder.fdiv(builder.fsub(mantissa, real(1)), builder.fadd(mantissa, real(1)))
        square, series = builder.fmul(ratio, ratio), real(2 / 9)
        for order in (7, 5, 3, 1):
            series = builder.fadd(builder.fmul(series, square, flags=_FAST), real(2 / order), flags=_FAST)
        whole = builder.fmul(builder.sitofp(exponent, real), real(0.6931471805599453))
        return builder.fadd(whole, builder.fmul(series, ratio)), None

    return _lanewise(build, (value,), Lanes)


@intrinsic
def widen(typing: Any, value: Any) -> Any:
    """The same lanes in float64."""
    if not isinstance(value, Lanes):
        return None
    wide = type(value)(types.float64)
    return wide(value), lambda context, builder, signature, values: _convert(context, builder, value, wide, values[0])


@intrinsic
def lane_sum(typing: Any, value: Any) -> Any:
    """The sum of real lanes, as a plain number."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector, count = values[0], LANES
        while count := count // 2:
            halves = (ir.VectorType(_INDEX, count)(list(range(start, start + count))) for start in (0, count))
            vector = builder.fadd(*[builder.shuffle_vector(vector, vector, half) for half in halves])
        return builder.extract_element(vector, _INDEX(0))

    return (value.scalar(value), lower) if type(value) is Lanes else None
