"""The measurements behind tools/benchmarks/performance.py."""
