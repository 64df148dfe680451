"""Run an experiment's trials on all cores, and state their spread."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from typing import Any

import numpy as np
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from offline.pages import EXPERIMENTS
from streamsep.extras import require


def run_trials(trial: Callable[..., Any], *axes: Iterable[Any]) -> np.ndarray:
    """`trial` for every combination of one value from each axis. The result has those axes, then the trial's own."""
    values = [list(axis) for axis in axes]
    cases = list(product(*values))
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        pending = pool.map(trial, *zip(*cases, strict=True))
        results = np.array(list(track(pending, trial.__name__, len(cases), console=Console(stderr=True))))
    return results.reshape(*map(len, values), *results.shape[1:])


def spread(values: np.ndarray) -> str:
    """The mean and the standard deviation."""
    return f"{np.mean(values):z.1f} ± {np.std(values, ddof=1):.1f}"


def difference(values: np.ndarray) -> str:
    """The mean of paired differences, and its standard error."""
    return f"{np.mean(values):+z.2f} ± {np.std(values, ddof=1) / np.sqrt(values.size):.2f}"


def draw_costs(name: str, panels: dict[str, dict[str, np.ndarray]]) -> None:
    """Beside the pages: for each curve of each panel, the mean and the range of its costs (seeds, iterations)."""
    require("plot", "The figure")
    from matplotlib.figure import Figure

    figure = Figure((3.2 * len(panels), 2.8), dpi=90, layout="constrained")
    for axes, (title, curves) in zip(figure.subplots(1, len(panels), squeeze=False)[0], panels.items(), strict=True):
        for label, costs in curves.items():
            iterations = np.arange(1, costs.shape[1] + 1)
            axes.semilogx(iterations, costs.mean(0), label=label)
            axes.fill_between(iterations, costs.min(0), costs.max(0), alpha=0.3)
        axes.set(title=title, xlabel="Iteration", ylabel="Cost")
        if len(curves) > 1:
            axes.legend(frameon=False)
    figure.savefig(EXPERIMENTS / name)


def settling(costs: np.ndarray) -> list[str]:
    """Of costs (seeds, iterations): the iteration by which 99% of the fall is done, and how many steps rose."""
    fall = costs[:, :1] - costs.min(1, keepdims=True)
    done = np.argmax(costs[:, :1] - costs >= 0.99 * fall, axis=1) + 1
    rises = np.diff(costs) > 1e-6 * np.abs(costs[:, 1:])  # beyond float32's rounding
    return [f"{done.mean():.0f} ± {done.std(ddof=1):.0f}", f"{rises.sum()} of {rises.size}"]
