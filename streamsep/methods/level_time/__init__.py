"""NMF under spatial covariances with level and time differences (Carabias-Orti et al. 2018), with its equation numbers.

model         Algorithm 1; the updates of the direction weights z and the level matrices A
stage         the updates of the bases b and the activations g, which both of its stages run
divergences   what differs between the Euclidean distance and the Itakura-Saito divergence
grid          the look directions, and the penalties on their weights
variants      the two methods
"""
