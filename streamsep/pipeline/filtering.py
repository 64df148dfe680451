"""Apply a model's filter, whatever state the model or the signal is in."""

import numpy as np

from streamsep.methods.base import Model
from streamsep.pipeline.frontend.conditioning import Conditioned
from streamsep.pipeline.frontend.health import Health
from streamsep.records import FrameRecord


def filter_frames(
    model: Model, frames: FrameRecord | None, heard: Conditioned, health: Health
) -> tuple[np.ndarray, bool]:
    """Finite (frames, sources, microphones, bins), and whether the model's own output was finite.

    `frames` end with the sounding ones of `heard`. Where the model has no answer the sources share the input.
    """
    settings, spectra, sounding = model.settings, heard.spectra, heard.sounding
    microphones = health.originals.tolist() if settings.images else [health.reference]
    separated, is_finite = None, True
    if frames is not None:
        separated = model.separate(frames, spectra if sounding.all() else spectra[sounding], microphones)
        is_finite = bool(np.isfinite(separated.sum()))
    if separated is None or not is_finite or not sounding.all():
        shared = np.repeat(spectra[:, None, microphones] / np.float32(settings.sources), settings.sources, axis=1)
        if separated is not None and is_finite:
            shared[sounding] = separated
        separated = shared
    if heard.offset is not None:
        separated += heard.offset[microphones] / settings.sources
    if settings.images:
        separated[:, :, health.dead] = 0
    return separated, is_finite
