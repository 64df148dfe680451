"""From the spatial model to `voices`: an MVDR beamformer for each active talker, then a `mask`."""
