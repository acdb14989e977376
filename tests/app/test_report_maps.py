"""The map of a network, its labels and its scale."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PathCollection
from scipy.spatial.distance import pdist

from gridbound.reports.network import network_figure
from gridbound.reports.scale import Scale
from gridbound.reports.style import styled
from gridbound.studies.diagram import Diagram, view_of


def synthetic_map(count, name):
    """Substations of four buses in one place, half of them in one dense region."""
    rng = np.random.default_rng(count)
    sites = rng.random((count // 4, 2)) * rng.choice([0.3, 1], (count // 4, 1))
    x, y = np.repeat(sites, 4, axis=0).T.tolist()
    price, chain = rng.uniform(20, 30, count), np.arange(count - 1)
    price[[5, 9]] = 10_000, -500
    lines = (chain, chain + 1), ["in"] * len(chain), chain, chain / count
    view = view_of("", *lines, ["plain"] * count, ("price, $/MWh", price))
    names = [name.format(bus) for bus in range(count)]
    return Diagram(buses=list(range(count)), x=x, y=y, views=[view], names=names)


@pytest.mark.parametrize(
    ("count", "name", "least_named"),
    [(72, "{}", 72), (72, "Substation {} 380 kV", 10), (584, "{}_220kV", 6)],
)
def test_nothing_on_a_map_hides_a_label_or_a_bus(count, name, least_named):
    with styled():
        figure = network_figure(synthetic_map(count, name))
        renderer, axes = FigureCanvasAgg(figure).get_renderer(), figure.axes[0]
        boxes = [text.get_window_extent(renderer) for text in axes.texts]
    assert len(boxes) >= least_named
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(axes.bbox.contains(*corner) for box in boxes for corner in box.corners())
    named = {text.get_text().split(":")[0] for text in axes.texts}
    assert {name.format(5), name.format(9)} <= named
    (buses,) = (each for each in axes.collections if isinstance(each, PathCollection))
    on_page = axes.transData.transform(buses.get_offsets()) * 72 / figure.dpi
    assert pdist(on_page).min() > np.sqrt(buses.get_sizes()[0]) > 4
    assert buses.zorder > max(each.zorder for each in axes.collections if each is not buses)
    usual = np.delete(buses.get_facecolors(), [5, 9], axis=0)
    assert np.ptp(usual[:, 0]) > 0.7


@pytest.mark.parametrize("spikes", [1, 30, 150])
def test_spikes_leave_the_usual_prices_most_of_the_scale(spikes):
    scale = Scale.of([*np.linspace(20, 40, 100), *[10_000] * spikes, -900, np.nan])
    least, low, middle, high, most = scale.forward([-900, 20, 30, 40, 10_000])
    assert (least, most, middle) == pytest.approx((0, 1, (low + high) / 2))
    assert high - low > 0.6
    assert "below 20 and above 40" in scale.remark()


def test_prices_without_spikes_have_a_linear_scale():
    scale = Scale.of([0, 10, 15, 30, 40])
    assert (list(scale.forward([10, 30])), scale.remark()) == ([0.25, 0.75], "")
    assert Scale.of([np.nan, None]) is None


@given(st.lists(st.sampled_from([0, 1e-9, 20, 1e4]) | st.floats(-1e9, 1e9), min_size=1))
def test_any_scale_keeps_the_order_and_cuts_nothing_off(values):
    for scale in (Scale.of(values), Scale.for_colours(values)):
        places = scale.forward(np.sort(values))
        assert (np.diff([-1e-9, *places, 1 + 1e-9]) >= -1e-12).all()
        assert scale.inverse(places) == pytest.approx(np.sort(values), rel=1e-6, abs=1e-5)
        assert np.isfinite(scale.colours(values)).all()
