"""Methods with an unconstrained spatial covariance for each source and bin: `mnmf` and `ntf2d`.

`model` has what they share, and `loops` their kernels. The source model is nmf/deconvolution.py.
"""
