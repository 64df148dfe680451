"""The preset "music" of FastMNMF and its regularized form: their own updates, from the start of methods/instruments/.

A few seconds of music leave most bins without a note, so Q and g cannot be learned there. They are fitted instead to
made-up frames of each instrument alone, which a stream then remembers as if it had heard them.
"""

from dataclasses import replace

import numpy as np

from streamsep.errors import UsageError
from streamsep.methods.base import Spectrogram
from streamsep.methods.diagonalized.fastmnmf import FastMnmf
from streamsep.methods.diagonalized.model import Frames
from streamsep.methods.diagonalized.regularized_fastmnmf import RegularizedFastMnmf
from streamsep.methods.instruments.cues import MOST_MICROPHONES
from streamsep.methods.instruments.recording import Instruments
from streamsep.nmf import updates
from streamsep.settings import WINDOW_SECONDS, Settings
from streamsep.simd.tiles import complex_from_tiles, lane_mask, to_tiles
from streamsep.starts.from_masks import LEAST_SHARE, output_order, source_powers
from streamsep.starts.restarts import restart_is_due
from streamsep.starts.svd2d import start_source_model

_MASK_ITERATIONS = 6
_SPATIAL_UPDATES = 15  # of Q and g
_BATCH_ITERATIONS = 10  # more wear the start down


class MusicFastMnmf(FastMnmf):
    """The tracker needs sources that dominate whole frames, so it is not `steerable`. `started` is in seconds."""

    about = replace(FastMnmf.about, steerable=False, batch_iterations=_BATCH_ITERATIONS)

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.channels > MOST_MICROPHONES:
            raise UsageError(
                f"preset=music of {settings.method} takes at most {MOST_MICROPHONES} microphones, "
                f"not {settings.channels}: pick fewer channels, or use that of fastmnmf2."
            )

    @classmethod
    def bytes_needed(cls, settings: Settings, frames: int) -> int:
        return super().bytes_needed(settings, frames) + Instruments.bytes_needed(settings, frames)

    def first_frames(self, recording: Spectrogram) -> Frames:
        frames = super().first_frames(recording)
        self.start_from_instruments(frames)
        return frames

    def learn(self, window: Frames, heard: float) -> None:
        started = self.parameters.started
        if restart_is_due(started[0], heard, self.settings.seconds_of(len(window))):
            self.start_from_instruments(window)
            started[0] = heard
        super().learn(window, heard)

    def warm_up(self, spectra: np.ndarray) -> None:
        self.start_from_instruments(self.blank_frames(spectra))
        super().warm_up(spectra)

    def start_from_instruments(self, frames: Frames) -> None:
        """Q and g from their expected covariances, t and v from their masks. Each stays on the output that had it."""
        settings, spectra = self.settings, self.plain_spectra(frames)
        instruments = Instruments(settings)
        heard = instruments.admit(spectra, None)
        priors = instruments.run_iterations(heard, held=_MASK_ITERATIONS, count=_MASK_ITERATIONS).priors
        masks = priors / priors.sum(1, keepdims=True)
        order = output_order(masks, self.separate(frames, spectra, [0]))
        self._learn_covariances(complex_from_tiles(instruments.parameters.expected, settings.bins)[order])
        bases = np.empty((settings.sources, 1, settings.bases, settings.bins), np.float32)
        activations = frames.activations.reshape(len(frames), settings.sources, 1, 1, settings.bases)
        start_source_model(source_powers(masks[:, order], spectra), bases, activations, self.rng)
        means = bases.mean(-1, keepdims=True)
        activations *= means.swapaxes(-1, -2)
        tiled = to_tiles((bases / means).reshape(-1, settings.bins))
        self.parameters.bases[:] = np.where(lane_mask(settings.bins)[:, None], tiled, 1)
        self.project(frames)

    def _learn_covariances(self, covariances: np.ndarray) -> None:
        """Forget all else, and fit Q and g to covariances (N, M, M, bins) of trace 1."""
        settings, own, past = self.settings, self.parameters, self.statistics
        # The columns of a Cholesky factor are M frames with exactly that covariance.
        columns = settings.channels * np.linalg.cholesky(covariances.transpose(0, 3, 1, 2)).transpose(0, 3, 2, 1)
        alone = self.blank_frames(np.concatenate(columns).astype(np.complex64))
        self.set_envelopes(alone, np.eye(settings.sources).repeat(settings.channels, 0) + LEAST_SHARE)
        own.bases[:], own.assignment[:], own.gains[:] = (
            1,
            self.first_assignment(),
            self.in_every_bin(self.first_gains()),
        )
        self.forget()
        for _ in range(_SPATIAL_UPDATES):
            FastMnmf.update_diagonalizer(self, alone)  # without the regularized form's prior
            updates.update(own.gains, self.gain_gradients(alone), past.gains)
        if settings.streaming:
            FastMnmf.absorb(self, alone)
            past.bases[:] = past.assignment[:] = 0
            for sums in past.frames, past.covariances, past.gains:
                sums *= settings.frames_in(WINDOW_SECONDS) / len(alone)


class MusicRegularizedFastMnmf(MusicFastMnmf, RegularizedFastMnmf):
    about = replace(RegularizedFastMnmf.about, steerable=False, takes_images=False, batch_iterations=_BATCH_ITERATIONS)
