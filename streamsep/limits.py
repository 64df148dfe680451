"""Bounds far above real use, checked before anything large is allocated; and the sizes of single steps."""

CHANNELS = 128
STREAM_CHANNELS = 1024  # of a file or device, as in libsndfile; --channels may pick a few of them
SOURCES = 32
BASES = 256
RATES = (1_000, 384_000)
FFT_SIZES = (16, 131_072)
THREADS = 256
BLOCK_MS = 60_000
LEAST_LATENCY_MS = 16
DEGREES = 1e9  # of a heading, which may count whole turns
MESSAGE_BYTES = 64 * 2**20
TABLE_BYTES = 16 * 2**20  # of a CSV file, which a spreadsheet may pad with a million empty rows
LOG_BYTES = 2**28  # of headings: a day's, at 100 a second
PEOPLE_BYTES = 64 * 2**20  # a minute of each of about 2000 people
NAME_CHARACTERS = 100
MANIFEST_ROWS = 500_000
ARRAY_ROWS = 2000
DOCUMENT_BYTES = 2**19  # of a config file, a key, or an array in any other format
NESTING = 32  # of their brackets and dotted keys

PIECE_SAMPLES = 2**14  # of a recording, read or processed at a time
POLL_SECONDS = 0.1  # the longest that any loop waits before it looks for a request to stop
