"""The one place that chooses how a method is run."""

from dataclasses import replace

import numpy as np

from streamsep.localization.delays.tracker import Tracker
from streamsep.methods import method_of, new_model
from streamsep.methods.block_model import BlockModel
from streamsep.pipeline.frontend.health import Health
from streamsep.pipeline.fullbatch import FullBatch, separate_recording
from streamsep.pipeline.hop_filter import HopFilter
from streamsep.pipeline.learning.handover import IsCompiled
from streamsep.pipeline.model_paths import BlockPath, LowLatencyPath
from streamsep.pipeline.offline_path import OfflinePath
from streamsep.pipeline.path import Path
from streamsep.settings import Settings


class Driver:
    """Runs a `Model`. A method that is no `Model` derives from this class too, and replaces its members."""

    offline_path: type[OfflinePath] = FullBatch

    @classmethod
    def for_settings(cls, settings: Settings) -> type["Driver"]:
        return cls

    @staticmethod
    def stream_path(settings: Settings, health: Health, realtime: bool, is_compiled: IsCompiled) -> Path:
        if hop := settings.filter_hop:
            return LowLatencyPath(settings, health, hop, realtime, is_compiled)
        return BlockPath(settings, health, is_compiled)

    @staticmethod
    def warm_up(settings: Settings) -> None:
        """Run every kernel of the method's stream, so that none compiles mid-stream."""
        noise = np.random.default_rng(0).standard_normal((4, settings.channels, 2 * settings.bins), np.float32)
        model = new_model(replace(settings, streaming=True))
        model.warm_up(noise.view(np.complex64))
        HopFilter(settings).apply(model, noise[:1].view(np.complex64), 1.0, 0)
        if method_of(settings).about.steerable:
            Tracker(settings).measure(noise.view(np.complex64), np.ones(len(noise)))

    @staticmethod
    def warm_up_offline(settings: Settings) -> None:
        noise = np.random.default_rng(0).standard_normal((settings.fft, settings.columns), np.float32)
        separate_recording(noise, replace(settings, streaming=False, iterations=1))


class _CostlessBatch(FullBatch):
    has_cost = False


class _BlockDriver(Driver):
    """Runs a user's `BlockMethod`, which has no cost and no kernels."""

    offline_path = _CostlessBatch

    @staticmethod
    def warm_up_offline(settings: Settings) -> None:
        pass


def driver_of(settings: Settings) -> type[Driver]:
    method = method_of(settings)
    if issubclass(method, BlockModel):
        return _BlockDriver
    return method.for_settings(settings) if issubclass(method, Driver) else Driver
