"""The method's kernels: `cacg` for the mixture model, and `filters` for the beamformers and the mask."""
