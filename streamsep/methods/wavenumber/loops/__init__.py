"""The family's kernels. `gradients` has the sums of the update rules, over the algebra of one bin in `banded`."""
