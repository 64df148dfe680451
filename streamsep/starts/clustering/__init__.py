"""Time-frequency masks from clustering the bins' directions. `masks` is the default, and `hierarchical` a paper's."""
