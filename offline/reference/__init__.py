"""Each method in plain float64 NumPy, equation by equation: the oracle of the tests."""
