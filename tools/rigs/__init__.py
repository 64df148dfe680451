"""A virtual microphone array, a browser, a publishing process and damaged files, for tests and benchmarks."""
