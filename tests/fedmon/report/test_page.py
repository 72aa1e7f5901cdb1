import numpy as np
import pytest

from fedmon.core.stream import Clock
from fedmon.report import page
from fedmon.report.plots import Line, Marks, Shading, plot

MARKUP = "<script>$x^$ & 1.23456</script>"


def test_users_text_stays_text():
    times = np.arange(3)
    document = page.page(
        MARKUP,
        page.heading(MARKUP),
        page.paragraph(MARKUP),
        page.notice(MARKUP),
        page.figures({MARKUP: MARKUP}),
        page.table([MARKUP], [[MARKUP]]),
        plot(MARKUP, Clock(), Line(MARKUP, times, times / 2)),
    )
    assert "<script" not in document
    assert document.count("&lt;script&gt;$x^$ &amp; 1.23456&lt;/script&gt;") == 11
    assert "://" not in document


@pytest.mark.parametrize("values", [[], [1.0], [np.nan] * 3, [1.7e308, -1.7e308], [5e-324, 0.0]])
def test_any_values_can_be_drawn(values):
    values, times = np.array(values), np.arange(len(values))
    layers = (
        Shading("band", times, values, values),
        Line("line", times, values),
        Marks("marks", times, values),
    )
    assert "<svg" in plot("odd", Clock("s", 1), *layers)


def test_a_long_series_is_thinned_but_keeps_its_spike():
    values = np.random.default_rng(0).random(200_000)
    values[123_457] = 800
    drawn = plot("long", Clock(), Line("line", np.arange(len(values)), values))
    assert len(drawn) < 40_000
    assert ">800<" in drawn


def test_a_stray_date_at_the_end_of_the_calendar_can_be_drawn():
    times = np.array(["2024-01-01", "9999-12-31"], "datetime64[s]").astype(np.int64)
    assert ">6000<" in plot("stray", Clock("s", 0), Line("line", times, np.ones(2)))
