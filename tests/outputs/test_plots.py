import numpy as np
import pytest

from streamsep.outputs import plots
from streamsep.turns import Turn


@pytest.fixture
def drawn(monkeypatch):
    figures = []
    monkeypatch.setattr(plots, "_save", lambda figure, _: figures.append(figure))
    return figures


def test_offline_plot_shows_each_signal_and_the_cost(drawn, tmp_path):
    tones = np.sin(2 * np.pi * np.outer(np.arange(8000) / 16000, [1000, 5000]))
    images = np.stack([tones, 0 * tones], axis=2)
    plots.plot_offline(tmp_path / "plot.png", images.sum(1), images[:, :, 0], 16000, [3, 2, 1.5])
    _, mixture, first, second, cost, _ = drawn[0].axes
    assert [panel.get_title("left") for panel in (mixture, first, second)] == ["Mixture", "Source 1", "Source 2"]
    for panel, hertz in ((first, 1000), (second, 5000)):
        levels = panel.images[0].get_array()
        assert levels.mean(1).argmax() * 8000 / (len(levels) - 1) == hertz
    assert list(cost.lines[0].get_ydata()) == [3, 2, 1.5]


def test_both_plots_have_the_timeline(drawn, tmp_path):
    turns = [Turn(1, 0, 0.25), Turn(2, 0.2, 0.45), Turn(1, 0.5, 1)]
    plots.plot_offline(tmp_path / "plot.png", np.ones((16000, 2)), np.ones((16000, 2)), 16000, [], turns)
    plots.plot_gains(tmp_path / "plot.png", [("a", 1, np.arange(3), np.ones(3))], {"a": turns})
    for panel in drawn[0].axes[0], drawn[1].axes[-1]:
        assert [label.get_text() for label in panel.get_yticklabels()] == ["Source 1: 75%", "Source 2: 25%"]
        bars = [tuple(path.get_extents().intervalx) for row in panel.collections for path in row.get_paths()]
        assert bars == [(0, 0.25), (0.5, 1), (0.2, 0.45)]


@pytest.mark.filterwarnings("error")
def test_one_faulty_sample_and_no_cost_can_be_drawn(tmp_path):
    plots.plot_offline(tmp_path / "new" / "plot.png", np.full((1, 2), np.nan), np.zeros((1, 1)), 16000, [])
    assert (tmp_path / "new" / "plot.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("error")
def test_a_name_stays_text(tmp_path):
    plots.plot_gains(tmp_path / "plot.svg", [("_a$^$ 日本", 1, np.arange(3), np.array([1, np.nan, 2]))])
    assert "_a$^$ 日本" in (tmp_path / "plot.svg").read_text("utf-8")
