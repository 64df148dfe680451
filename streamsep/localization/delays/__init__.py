"""The time differences of arrival of a given number of sources, from cross-spectra, with no geometry.

`finder` needs each source to dominate some whole frames. It is cheap, and `tracker` follows a stream with it.
`patches` finds sources that dominate only parts of frames, as with more sources than microphones. It is for the
start from clustering, where `finder` gains about 1 dB less on music.
"""
