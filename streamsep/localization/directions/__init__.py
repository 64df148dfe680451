"""The azimuths of a given number of sources, for an array whose positions are known.

`srp` is SRP-PHAT, which Carabias-Orti et al. 2018 ask for; `peak_following` keeps each source on its peak in a stream.
`of_outputs` uses the same response to say where each separated source is, whatever method separated it.

`cells` serves the wavenumber methods. Each finder wins on some scenes, by up to 3 dB, so both stay.
"""
