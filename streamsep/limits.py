"""Bounds far above real use, checked before anything large is allocated; and the sizes of single steps."""

import os

CHANNELS = 128
SOURCES = 32
BASES = 256
RATES = (1_000, 384_000)
FFT_SIZES = (16, 131_072)
THREADS = 256
BLOCK_MS = 60_000
LEAST_LATENCY_MS = 16
MESSAGE_BYTES = 64 * 2**20

PIECE_SAMPLES = 2**14  # of a recording, read or processed at a time
POLL_SECONDS = 0.1  # the longest that any loop waits before it looks for a request to stop


def memory_bytes() -> int:
    """What one separation may allocate: three quarters of the machine's memory."""
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") * 3 // 4
    except (AttributeError, ValueError, OSError):  # Windows has no sysconf
        return 16 * 2**30
