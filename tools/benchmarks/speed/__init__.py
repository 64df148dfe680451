"""The measurements behind performance.py and conversation_speed.py in tools/benchmarks."""
