import numpy as np
import pytest

from gridbound.reports import layout


@pytest.mark.parametrize("buses", [5, 450], ids=["all pairs", "pivots"])
def test_shortest_paths_get_the_32_bit_indices_that_older_scipy_needs(buses, monkeypatch):
    """SciPy 1.12 to 1.14 refuse any others, so this holds a later SciPy to the same rule."""
    dijkstra, kinds = layout.dijkstra, set()

    def watched(graph, **options):
        kinds.update((graph.indices.dtype.name, graph.indptr.dtype.name))
        return dijkstra(graph, **options)

    monkeypatch.setattr(layout, "dijkstra", watched)
    chain = np.arange(buses - 1)  # and the last bus is an island
    assert np.isfinite(layout.positions(buses, chain[:-1], chain[1:])).all()
    assert kinds == {"int32"}
