"""First values for a model. MM updates keep whatever split into sources they begin with, so the start decides much.

envelopes     each source's power over time, from the sources' delays; it needs each to dominate some frames
clustering/   a mask for each source, from the directions of single bins; for more sources than microphones
from_masks    the sources' powers and their order, from such masks
svd2d         bases and activations, from those powers
restarts      when a stream clusters again
"""
