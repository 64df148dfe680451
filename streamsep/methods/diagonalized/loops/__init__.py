"""The family's kernels. Start with `lowrank` (the NMF factors), then `diagonalizer` (Q).

`covariances` and `anchor` are steps of Q's update, and `coordinate_descent` is that update under a prior.
`levels` is a full batch of AuxIVA's shortcut through both.
"""
