"""Multichannel NMF over fixed direction kernels (Mitsufuji et al. 2020), with its equation numbers.

factors           the update rules, the cost and the Wiener filter
doa_kernels       the paper's fixed *DOA kernels* J, and the spatial DFT. These are matrices, not compiled loops
model             the options, and our start from located sources
post_clustering   which source each basis belongs to, if the model does not learn that
variants          the three methods: diagonal, tridiagonal and full kernels
"""
