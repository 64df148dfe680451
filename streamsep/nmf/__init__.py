"""Non-negative models of a source's power spectrogram, which the methods and their starts share."""
