"""Lanes of an array that holds one value for each bin, whatever its shape, so that callers need not reshape it."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from streamsep.simd.lanes import Lanes
from streamsep.simd.tiles import LANES
from streamsep.simd.views import _array


@intrinsic
def flat_reals(typing: Any, array: Any) -> Any:
    """As `views.reals`, for a contiguous float array of any shape: its whole tiles, on one axis."""
    if not isinstance(array, types.Array) or not isinstance(array.dtype, types.Float) or array.layout != "C":
        return None
    kind = types.Array(Lanes(array.dtype), 1, "C", aligned=False)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        source = context.make_array(array)(context, builder, values[0])
        return _array(context, builder, kind, source.data, [builder.udiv(source.nitems, source.nitems.type(LANES))])

    return kind(array), lower
