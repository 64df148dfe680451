"""Decisions about speech, on plain arrays: the noise `floor`, voice `activity`, and `verification` of a new source."""
