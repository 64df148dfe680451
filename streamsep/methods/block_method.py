"""The public base class of a method that is written outside this package. `block_model.py` runs it."""

from abc import ABC, abstractmethod

import numpy as np


class BlockMethod(ABC):
    """A separation method in plain NumPy. Write `learn` and `filter`, and give the class as `method`.

    An instance keeps its own parameters, as attributes. It may make them in `learn`, or in an `__init__` that takes
    either no arguments or `channels`, `bins` and `sources`. These three are set before `__init__` runs.

    Spectra are complex128 (frames, bins, channels), finite, and scaled to a mean power near 1. Each call gets an array
    of its own. An exception, or a result that is not finite or has the wrong shape, ends the run with a UsageError,
    whose `__cause__` is the exception.

    Attributes
    ----------
    channels
        How many microphones there are. When one fails, a new instance takes over with the others.
    bins
        How many frequency bins a frame has, from 0 to half of the sample rate.
    sources
        How many sources `filter` must give.

    Examples
    --------
    >>> import numpy as np, streamsep
    >>> class PrincipalComponents(streamsep.BlockMethod):
    ...     def learn(self, spectra):
    ...         covariances = np.einsum("tfm,tfn->fmn", spectra, spectra.conj())
    ...         self.axes = np.linalg.eigh(covariances).eigenvectors[:, :, -self.sources :]
    ...     def filter(self, spectra):
    ...         return np.einsum("tfm,fmn->tfn", spectra, self.axes.conj()) * self.axes[:, 0]
    >>> x = np.random.default_rng(0).standard_normal((16000, 4))
    >>> streamsep.separate(x, 16000, sources=2, method=PrincipalComponents, iterations=1).shape
    (16000, 2)
    """

    channels: int
    bins: int
    sources: int

    def __init__(self, channels: int | None = None, bins: int | None = None, sources: int | None = None) -> None:
        sizes = {"channels": channels, "bins": bins, "sources": sources}
        vars(self).update({name: size for name, size in sizes.items() if size is not None})

    @abstractmethod
    def learn(self, spectra: np.ndarray) -> None:
        """Run one iteration. It is called `iterations` times for each block of a stream, or for a whole recording.

        In a stream, `spectra` are the latest 4 seconds of signal, which end with the new block.
        """

    @abstractmethod
    def filter(self, spectra: np.ndarray) -> np.ndarray:
        """Return the sources in these frames, (frames, bins, sources), as channel 0 hears them.

        It gets a stream's new block, or a whole recording. At low latency it gets one frame, and runs on a copy of the
        instance that is renewed after each block, so what it stores does not last. If it fails before the first
        `learn`, the sources share the input equally.
        """
