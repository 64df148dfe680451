"""From the spatial model to `voices`: an MVDR beamformer for each active talker, then a `mask`.

`microphones` chooses where each is given, and `unassigned` keeps the speech that they all miss.
"""
