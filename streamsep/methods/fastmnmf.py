"""FastMNMF as Kamo et al. 2020 state it: one pool of bases t, shared out by z, and gains g for each bin.

    variance[j, i, m] = sum_n g[i, n, m] * sum_k t[i, k] * z[n, k] * v[j, k]                      (10), (12)

The kernels see this as N groups of all K bases with activations z v; or, to update v, as K groups of one basis.
"""

from dataclasses import replace

import numpy as np

from streamsep.kernels import lowrank
from streamsep.kernels.jit import size
from streamsep.kernels.parallel import in_parallel
from streamsep.kernels.tiles import LANES, aligned, complex_from_tiles, to_tiles, zeros
from streamsep.methods import nmf
from streamsep.methods.base import HOLD_SECONDS, About, Frames, Report, Spectrogram, frame_count
from streamsep.methods.diagonalized import Diagonalized, power_of
from streamsep.methods.ilrma import Ilrma
from streamsep.methods.scales import divide_outputs, whiten
from streamsep.options import Option
from streamsep.settings import Settings

LEAST_GAIN = 1e-3  # of a source's largest in the bin
ILRMA_ITERATIONS = 50
_ILRMA_HELD = 20  # of them. Flat bases tie all bins together, so bands tend to settle in one order.
START = Option("start", str, "delays", "where the diagonalizer starts", choices=("delays", "identity", "pca", "ilrma"))


def ilrma_settings(settings: Settings) -> Settings:
    """Of the ILRMA that starts or guides a FastMNMF. With too few microphones it separates as many as it can."""
    return replace(settings, sources=min(settings.sources, settings.channels))


def ilrma_demixer(settings: Settings, frames: Frames, start: np.ndarray | None = None) -> np.ndarray:
    """The tiled demixing matrices of a full-batch ILRMA on these frames, scaled for outputs of unit power."""
    model = Ilrma(replace(ilrma_settings(settings), iterations=ILRMA_ITERATIONS, streaming=False))
    if start is not None:
        model.parameters["diagonalizer"][:] = start
    spectra = complex_from_tiles(frames["spectra"], settings.bins, 1)
    if settings.options["start"] == "delays":
        fitted = model.fit(spectra, lambda *_: None)
    else:
        fitted = model.admit(spectra, None)
        for done in range(ILRMA_ITERATIONS):
            model.iterate(fitted, hold=done < _ILRMA_HELD)
    whiten(model, fitted)
    return model.parameters["diagonalizer"]


class FastMnmf(Diagonalized):
    """Parameters: `bases` t (tiles, K), `assignment` z (N, K) and `gains` g (tiles, N, M). v is (T, 1, K)."""

    about = About(
        good_for="Speech and music, with any number of sources", frame_by_frame=True, steerable=True, options=(START,)
    )

    def __init__(self, settings: Settings) -> None:
        sources, channels = settings.sources, settings.channels
        super().__init__(settings, sources, sources * settings.bases)
        gains = np.full((sources, channels, settings.bins), 0.1)
        turns = np.arange(max(sources, channels))
        gains[turns % sources, turns % channels] = 1
        if settings.options["start"] == "ilrma":
            gains[:, sources:] = 0.5  # its spare rows belong to no one source
        learned = {
            "bases": to_tiles(self.rng.uniform(1, 1.1, (sources * settings.bases, settings.bins))),
            "assignment": np.maximum(np.eye(sources, dtype=np.float32), 0.01).repeat(settings.bases, 1),
            "gains": to_tiles(gains),
        }
        self.parameters |= learned | {"started": np.zeros(1)}
        self.statistics |= {name: zeros((2, *values.shape)) for name, values in learned.items()}

    @classmethod
    def start_copies_spectra(cls, settings: Settings) -> bool:
        return True

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        return aligned(self.parameters["bases"][:, None].repeat(self.settings.sources, 1)), self.parameters["gains"]

    def variance_terms(self, frames: Frames) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        bases, gains = self.factors()
        return bases, frames["activations"] * self.parameters["assignment"], gains

    def blank_frames(self, spectra: Spectrogram) -> Frames:
        frames = super().blank_frames(spectra)
        return frames | {"activations": frames["activations"][:, :1].copy()}

    def iterate(self, frames: Frames, hold: bool = False) -> None:
        """(27) to (30), then Q."""
        if not hold:
            self._update("bases", self.basis_gradients(frames).sum(2))
        self.update_activations(frames)
        if not hold:
            self._update("assignment", self._assignment_gradients(self.basis_gradients(frames)))
            gains = self.parameters["gains"]
            floor = np.minimum(gains, LEAST_GAIN * gains.max(2, keepdims=True))  # raising one could raise the cost
            self._update("gains", self.gain_gradients(frames))
            np.maximum(gains, floor, out=gains)
        self.update_diagonalizer(frames)

    def update_activations(self, frames: Frames, repeats: int = 1, is_mm: bool = True) -> None:
        bases, assignment, gains = (self.parameters[name] for name in ("bases", "assignment", "gains"))
        by_basis = zeros((*bases.shape[:2], self.settings.channels, LANES))
        np.matmul(assignment.T, gains.reshape(*gains.shape[:2], -1), out=by_basis.reshape(*bases.shape[:2], -1))
        count, shape = frame_count(frames), (self.shape[0], self.shape[2], size(1))
        terms = bases[:, :, None], frames["activations"].reshape(count, -1, 1), by_basis
        arguments = power_of(frames), *terms, self.parameters["weights"], repeats, is_mm, shape
        in_parallel(self.settings.threads, count, lowrank.update_activations, *arguments)

    def steer(self, frames: Frames, envelopes: np.ndarray) -> None:
        """Each basis takes the envelope of the source that it starts with. A full batch may ask for another start."""
        if self.settings.streaming or self.settings.options["start"] == "delays":
            frames["activations"][:, 0] = envelopes.repeat(self.settings.bases, 1) / self.settings.bases
            super().steer(frames, envelopes[:, :0])

    def fit(self, recording: Spectrogram, report: Report) -> Frames:
        self.start(self.blank_frames(recording))
        return super().fit(recording, report)

    def learn(self, window: Frames, heard: float) -> None:
        # A start made from less signal would be a bad one. No frame has left the window yet.
        if heard >= HOLD_SECONDS and not self.parameters["started"][0]:
            self.parameters["started"][0] = 1
            if self.settings.options["start"] in ("pca", "ilrma"):
                self.start(window)
        super().learn(window, heard)
        if heard >= HOLD_SECONDS:  # until then, `steer` sets the scale
            self.normalise(window)

    def rehearse(self, spectra: np.ndarray) -> None:
        super().rehearse(spectra)
        self.start(self.blank_frames(spectra))

    def start(self, frames: Frames) -> None:
        """Put Q where the `start` option says, for these frames."""
        start, diagonalizer = self.settings.options["start"], self.parameters["diagonalizer"]
        if start == "pca":
            diagonalizer[:] = _principal_axes(complex_from_tiles(frames["spectra"], self.settings.bins, 1))
        elif start == "ilrma":
            diagonalizer[:] = ilrma_demixer(self.settings, frames, diagonalizer)
        self.project(frames)
        whiten(self, frames)

    def absorb(self, frames: Frames) -> None:
        super().absorb(frames)
        by_source = self.basis_gradients(frames)
        for name, gradients in (
            ("bases", by_source.sum(2)),
            ("assignment", self._assignment_gradients(by_source)),
            ("gains", self.gain_gradients(frames)),
        ):
            nmf.remember(self.parameters[name], gradients, self.statistics[name])

    def normalise(self, frames: Frames) -> None:
        """Bring t, v, z and g near one, leaving the signal's scale to Q."""
        by_source = self._take_mean("gains", (0, 2, 3))
        nmf.rescale(self.parameters["assignment"], self.statistics["assignment"], by_source[0, :, 0])
        activations = frames["activations"]
        activations *= self._take_mean("assignment", 0) * self._take_mean("bases", (0, 2))[..., 0]
        level = activations.mean()
        activations /= level
        divide_outputs(self, frames, level * self._take_mean("bases", 1) * self._take_mean("gains", 1)[:, 0])

    def _take_mean(self, name: str, axes: int | tuple[int, ...]) -> np.ndarray:
        """Divide a parameter by its mean, and return that."""
        mean = self.parameters[name].mean(axes, keepdims=True)
        nmf.rescale(self.parameters[name], self.statistics[name], 1 / mean)
        return mean

    def _update(self, name: str, gradients: np.ndarray) -> None:
        self.parameters[name][:] = nmf.updated(self.parameters[name], gradients, self.statistics[name])

    def _assignment_gradients(self, by_source: np.ndarray) -> np.ndarray:
        """The sums of (29) are those of each source's copy of the bases, times t / z."""
        weighted = self.parameters["bases"] * self.parameters["weights"][:, None]
        return np.einsum("sinkl,ikl->snk", by_source, weighted) / self.parameters["assignment"]


def _principal_axes(spectra: np.ndarray) -> np.ndarray:
    """Tiled rows that decorrelate each bin, strongest first."""
    by_bin = spectra.transpose(2, 1, 0).astype(np.complex128)
    vectors = np.linalg.eigh(by_bin @ by_bin.conj().mT).eigenvectors[..., ::-1]
    return to_tiles(vectors.conj().transpose(2, 1, 0))
