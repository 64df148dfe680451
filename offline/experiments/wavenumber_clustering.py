"""Fig. 8 of Mitsufuji et al. 2020: self-clustering against three post-clusterings, for wavenumber-diag."""

from offline.experiments.report import draw_bars, new_figure, print_row
from offline.experiments.wavenumber_room import INSTRUMENTS, PAPER_STFT, Stage, arguments
from streamsep.methods.wavenumber.post_clustering import POST_CLUSTERINGS


def main() -> None:
    parser = arguments(__doc__, "wavenumber-clustering.png", trials=10)
    parser.add_argument("--t60", type=float, default=0.0, help="seconds of reverberation")
    given = parser.parse_args()
    figure, axes = new_figure()
    stage = Stage(30, given.t60, given.spacing, given.distance)
    print_row("instrument", [1, 2, 3, "all"])
    results = {}
    for clustering in (*POST_CLUSTERINGS, "self"):
        gains = stage.gains("wavenumber-diag", given.trials, clustering=clustering, **PAPER_STFT)
        results[clustering] = [*gains.mean((0, 1)), gains.mean()]
        print_row(clustering, results[clustering])
    draw_bars(axes, [*INSTRUMENTS, "mean"], results)
    axes.set_ylabel("SDR gain (dB)")
    figure.legend(loc="outside right upper")
    figure.savefig(given.out)


if __name__ == "__main__":
    main()
