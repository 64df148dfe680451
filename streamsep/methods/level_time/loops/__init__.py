"""The family's kernels. Those of the Itakura-Saito divergence are in methods/fullrank/loops.py."""
