"""The azimuths of a given number of sources, for an array whose positions are known.

`srp` is SRP-PHAT, which Carabias-Orti et al. 2018 ask for; `peak_following` keeps each source on its peak in a stream.
`of_outputs` uses the same response to say where each separated source is, whatever method separated it.

`cells` serves the wavenumber methods, which lose up to 1.3 dB with SRP-PHAT's votes in its place, while the
beamformers lose more the other way round (python -m tools.benchmarks.finders). So both stay.
"""
