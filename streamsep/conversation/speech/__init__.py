"""Decisions about speech, on plain arrays: the noise `floor`, voice `activity`, and `verification` of a new source.

`voicing` follows a source's pitch, and `by_level` stands in for the spatial model where there is one channel.
"""
