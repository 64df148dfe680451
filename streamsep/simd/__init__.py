"""The vector machinery under every kernel: sixteen frequency bins are computed at once, as one value.

Read `tiles` (the arrays' layout) and `lanes` (the value) first. `views` connects the two inside a kernel, `jit`
compiles, and `parallel` spreads a kernel over threads. `algebra`, `hermitian` and `riccati` have small matrices.
"""
