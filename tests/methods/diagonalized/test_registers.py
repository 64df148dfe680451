import platform
import re

import numpy as np
import pytest
from numba import jit, typeof

from streamsep.methods.diagonalized.loops import anchor, covariances, lowrank
from streamsep.simd.jit import GROUP, is_member, size
from streamsep.simd.tiles import LANES, either_order, zeros

M, N, K = 7, 4, 9  # the last group of channels and of bases is part-filled
SHAPE = lowrank.Shape(size(M), size(N), size(K))


def lanes(*shape):
    return zeros((*shape, LANES))


MODEL = lowrank.LowRank(lanes(2, N, K), np.ones((2, N, K), np.float32), lanes(1, N, M), SHAPE)
PAST = anchor.Past(lanes(2, 2, M, M, 2), lanes(2, M * (M + 1) // 2, M, 2), 1.0)
ARGUMENTS = {
    covariances.add_covariances: (either_order(lanes(2, 2, M, 2)), MODEL, PAST, 1.0),
    lowrank.basis_gradients: (either_order(lanes(2, 2, M)), MODEL, lanes(2, 2, N, K)),
}


@pytest.mark.parametrize("room", [2, 4, 8, 16])
def test_the_members_of_all_groups_are_each_sum_once(room):
    for count in range(1, 40):
        places = [(group, member) for group in range(0, count, room) for member in range(room)]
        assert [sum(place) for place in places if is_member(*place, room, count)] == list(range(count))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the generated code has only been studied on x86")
@pytest.mark.parametrize("kernel", ARGUMENTS, ids=lambda kernel: kernel.__name__)
def test_a_group_of_sums_is_given_no_memory(kernel):
    uncached = jit(**kernel.targetoptions)(kernel.py_func)  # cached code cannot be inspected
    signature = tuple(map(typeof, (0, 1, *ARGUMENTS[kernel])))
    uncached.compile(signature)
    lengths = re.findall(rf"alloca \[(\d+) x (?:{{ )?<{LANES} x float>", uncached.inspect_llvm(signature))
    assert min(map(int, lengths)) > len(GROUP)
