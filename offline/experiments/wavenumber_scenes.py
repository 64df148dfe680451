"""The SDR gain of the wavenumber methods and doa-nmf on measured rooms, with defaults."""

import numpy as np

import streamsep
from offline.scenes import load_scene

SCENES = {
    "wavenumber-diag": ("duo2", "trio4", "move4", "drums4", "drums32"),
    "wavenumber-tridiag": ("duo2", "trio4", "move4", "drums4", "drums32"),
    "doa-nmf": ("duo2", "trio4", "circle4"),
}


def main() -> None:
    for method, names in SCENES.items():
        for name in names:
            scene = load_scene(name)
            separator = streamsep.Separator(
                len(scene.positions), scene.rate, scene.sources, method, array=scene.positions
            )
            streamed = np.concatenate([separator.process(scene.mix), separator.flush()])
            whole = streamsep.separate(scene.mix, scene.rate, scene.sources, method, array=scene.positions)
            print(
                f"{method}, {name}: {scene.gain(streamed):.1f} streamed, {scene.gain(whole):.1f} in full batch",
                flush=True,
            )


if __name__ == "__main__":
    main()
