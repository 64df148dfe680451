"""Each method in plain float64 NumPy, equation by equation: the tests' oracle.

For a method from one of the four papers, the class is the paper's algorithm, and `as_published` runs it from the
paper's start: that is what the preset "paper" is tested against. The subclass `Default...` has our departures.
"""
