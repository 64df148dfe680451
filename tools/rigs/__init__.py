"""A virtual microphone array, a browser and a publishing process, for tests and benchmarks."""
