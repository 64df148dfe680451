"""Separation from Python: a stream, a whole recording, or its spectra."""

from streamsep.api.analysis import Analysis
from streamsep.api.recording import analyze, separate
from streamsep.api.separator import Separator
from streamsep.api.spectra import separate_spectra

__all__ = ["Analysis", "Separator", "analyze", "separate", "separate_spectra"]
