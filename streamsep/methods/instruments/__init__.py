"""Music: a real mask for each instrument, from an angular mixture model that stays close to the direct paths.

Most of an instrument's energy is in a few partials, where the others are absent. A model that is free in each bin
spends several sources on one such partial, and so splits it. Here each covariance is drawn towards its source's direct
path, and the mask is not a bin's own posterior but its prior, which is pooled over the bins and frames around it.

    cues.py        what both forms take from the spectra
    recording.py   full batch
    stream.py      block by block
"""
