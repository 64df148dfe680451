"""Al Tmeme et al. 2015, section IV: K-wNTF2D's sparsity, number of components and blind start, on SiSEC 2008."""

from typing import Any

from offline.experiments.trials import run_trials, spread
from offline.mixtures import scene_mixture
from offline.pages import EXPERIMENTS, publish_table, run_parts

PAGE, SCENES, SEEDS = EXPERIMENTS / "al_tmeme.md", ("sisec_speech", "sisec_music"), range(5)
NO_LAGS = {"time_lags": 0, "frequency_lags": 0}
MODELS: dict[str, dict[str, Any]] = {"Full-rank NMF": NO_LAGS | {"sparsity": "off"}, "K-wNTF2D": {}}
COMPONENTS = 1, 5, 10, 15, 20
TABLE_IV = {("Full-rank NMF", 5): (10.2, 8.8), ("K-wNTF2D", 1): (7.8, 6.5), ("K-wNTF2D", 5): (11.4, 9.8)}
SPARSITIES: dict[str, dict[str, Any]] = {
    "None": {"sparsity": "off"},
    **{f"Uniform, λ = {each:g}": {"sparsity": "uniform", "sparsity_weight": each} for each in (1e-3, 0.1, 10, 1000)},
    "Variable": {},
}
BLIND_SIZES: dict[str, dict[str, Any]] = {  # of Tables VIII and V; the first has 60 frequency lags
    "sisec_speech": {"bases": 10, "time_lags": 10, "frequency_lags": 20},
    "sisec_music": {"bases": 3, "time_lags": 13, "frequency_lags": 2},
}
BLIND: dict[str, tuple[dict[str, Any], tuple[object, object]]] = {  # with the paper's SDR
    "No lags": (NO_LAGS, (-0.1, 0.7)),
    "K-wNTF2D": ({}, (1.3, 1.3)),
    "K-wNTF2D, clusters put in order": ({"undo": "scale,noise_share,limiter"}, ("", "")),
}


def sdr(scene: str, seed: int, **options: Any) -> float:
    mixture = scene_mixture(scene)
    return mixture.image_sdr(mixture.separate("ntf2d", preset="paper", seed=seed, images=True, **options))


def oracle_sdr(scene: str, seed: int, **options: Any) -> float:
    return sdr(scene, seed, fft=1024, start_from=scene_mixture(scene).images, **options)


def component_sdr(model: str, count: int, scene: str, seed: int) -> float:
    return oracle_sdr(scene, seed, bases=count, **MODELS[model])


def sparsity_sdr(name: str, scene: str, seed: int) -> float:
    return oracle_sdr(scene, seed, **SPARSITIES[name])


def blind_sdr(name: str, scene: str, seed: int) -> float:
    return sdr(scene, seed, **BLIND_SIZES[scene] | BLIND[name][0])


def _beside(own: Any, published: Any) -> list[object]:
    return [cell for ours, theirs in zip(own, published, strict=True) for cell in (spread(ours), theirs)]


_HEADER = [cell for scene in SCENES for cell in (scene, "Paper")]


def components(write: bool) -> None:
    """Table IV and Fig. 5."""
    results = run_trials(component_sdr, MODELS, COMPONENTS, SCENES, SEEDS)
    rows = [
        [count, model, *_beside(results[row, column], TABLE_IV.get((model, count), ("", "")))]
        for column, count in enumerate(COMPONENTS)
        for row, model in enumerate(MODELS)
    ]
    publish_table(PAGE if write else None, "components", ["K", "Model", *_HEADER], rows)


def sparsity(write: bool) -> None:
    """Fig. 2."""
    results = run_trials(sparsity_sdr, SPARSITIES, SCENES, SEEDS)
    rows = [[name, *map(spread, own)] for name, own in zip(SPARSITIES, results, strict=True)]
    publish_table(PAGE if write else None, "sparsity", ["Sparsity", *SCENES], rows)


def blind(write: bool) -> None:
    """Tables V and VIII."""
    results = run_trials(blind_sdr, BLIND, SCENES, SEEDS)
    rows = [[name, *_beside(own, BLIND[name][1])] for name, own in zip(BLIND, results, strict=True)]
    publish_table(PAGE if write else None, "blind", ["Model", *_HEADER], rows)


if __name__ == "__main__":
    run_parts(__doc__, components, sparsity, blind)
