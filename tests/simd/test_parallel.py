import threading

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamsep.simd.parallel import in_parallel, in_pieces


@given(st.integers(1, 5), st.integers(0, 300))
def test_spans_cover_the_range_once_and_in_order(threads, count):
    spans = in_parallel(threads, count, range)
    assert [index for span in spans for index in span] == list(range(count))


@given(st.integers(1, 5), st.integers(0, 100), st.integers(1, 40))
def test_pieces_are_the_same_for_any_threads(threads, count, length):
    expected = [slice(first, min(first + length, count)) for first in range(0, count, length)]
    assert in_pieces(threads, count, length, lambda piece: piece) == expected


def test_a_thread_that_is_held_up_leaves_the_rest_to_the_other():
    rest_is_done, workers = threading.Event(), {}

    def work(first, last):
        workers[first] = threading.get_ident()
        if last == 100:
            rest_is_done.set()
        return first > 0 or rest_is_done.wait(30)

    assert all(in_parallel(2, 100, work))
    assert list(workers.values()).count(workers[0]) == 1


def test_a_nested_call_stays_on_its_thread():
    def outer(first, last):
        return in_parallel(2, 10, lambda *span: (span, threading.get_ident())) == [((0, 10), threading.get_ident())]

    assert all(in_parallel(2, 10, outer))


@pytest.mark.parametrize("on_caller", [True, False])
def test_an_error_reaches_the_caller_and_the_threads_serve_again(on_caller):
    caller, both_began = threading.get_ident(), threading.Barrier(2)

    def work(piece):
        both_began.wait(30)
        if (threading.get_ident() == caller) == on_caller:
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        in_pieces(2, 2, 1, work)
    assert sorted(in_pieces(2, 2, 1, lambda _: both_began.wait(30))) == [0, 1]
