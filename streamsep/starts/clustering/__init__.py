"""Masks from clustering the bins' directions. `masks` is the default, and `hierarchical` is Al Tmeme et al.'s."""
