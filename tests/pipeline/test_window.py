import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamsep.pipeline.learning.window import Window
from streamsep.records import FrameRecord


class Numbered(FrameRecord):
    index: np.ndarray


@given(st.integers(0, 8), st.lists(st.tuples(st.integers(1, 30), st.floats(0, 1)), min_size=1, max_size=30))
def test_a_window_is_a_contiguous_queue(slack, steps):
    window, expected, total = Window(slack), [], 0
    for count, share in steps:
        window.append(Numbered(index=np.arange(total, total + count)[:, None].repeat(3, 1)))
        expected += range(total, total + count)
        total += count
        leaving = int(share * len(expected))
        assert window.remove_oldest(leaving).index[:, 0].tolist() == expected[:leaving]
        expected = expected[leaving:]
        assert window.frames.index[:, 2].tolist() == expected
        assert window.frames.index.flags.c_contiguous
