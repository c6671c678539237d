import numpy as np
import polars as pl
import pytest
from matplotlib.figure import Figure

import bikejax
from tests.samples import STATIONS, steady_demand


def test_figures_draw_their_stations_numbers_on_the_given_axes(thesis):
    stations = thesis.rentals, thesis.returns
    curves, day = bikejax.penalty_curves(*stations, [30, 30, 20, 30, 30]), bikejax.timeline(*stations, 30, 15)
    frontier = bikejax.capacity_frontier(*stations, range(30, 45))
    figure = Figure()
    axes = figure.subplots(4)
    assert bikejax.plot_curve(curves, 2, ax=axes[0]) is axes[0]
    bikejax.plot_timeline(day, 2, minutes=15, start="06:00", ax=axes[1])
    bikejax.plot_frontier(frontier, 2, dock_cost=1, ax=axes[2])
    bikejax.plot_demand(*stations, 2, minutes=15, ax=axes[3])
    figure.savefig("figure.png")
    np.testing.assert_allclose(axes[0].lines[0].get_ydata(), curves.penalty[2, :21])
    np.testing.assert_allclose(axes[1].lines[0].get_xydata()[-1], [24, 100 * day.empty[2, -1]])
    assert axes[2].lines[-1].get_label() == "Best: 38 docks"
    np.testing.assert_allclose(axes[3].patches[0].get_data().values, 4 * thesis.rentals[2])
    with pytest.raises(bikejax.InputError, match="Pass station="):
        bikejax.plot_curve(curves, ax=axes[0])


def test_results_show_in_a_notebook_with_names_as_text():
    html = bikejax.plan(steady_demand(["1"]), STATIONS.with_columns(name=pl.lit("<b>x</b>")))._repr_html_()
    assert "Plan for 3 stations" in html
    assert "&lt;b&gt;x&lt;/b&gt;" in html
    assert "<b>" not in html
