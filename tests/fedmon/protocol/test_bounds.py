import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.protocol import Encoder, ErrorBound, learn_plan
from tests.fedmon.protocol.examples import assert_promise_kept, encode, eventful, stream_of


@pytest.mark.parametrize(
    ("text", "bound"), [("0.5", ErrorBound(0.5)), (" 7% ", ErrorBound(0.07, True)), (0, ErrorBound(0))]
)
def test_bounds_are_read_and_written(text, bound):
    assert ErrorBound.parse(text) == bound == ErrorBound.parse(str(bound))


@pytest.mark.parametrize(
    ("text", "window", "cause"),
    [
        ("-1", None, "not negative"),
        ("-5%", None, "not negative"),
        ("nan", None, "finite"),
        ("inf", None, "finite"),
        ("lots", None, "such as 0.5"),
        ("0.5", 100, "needs a share"),
        ("5%", 1, "window must be"),
        ("5%", 2.5, "window must be"),
    ],
)
def test_bad_bounds_are_refused(text, window, cause):
    with pytest.raises(InputError, match=cause):
        ErrorBound.parse(text, window)


def test_a_share_is_of_the_history_then_of_the_plan_then_of_recent_readings():
    history = stream_of([10, np.nan, 30, 20])
    plan = learn_plan(stream_of([0, 50]), "10%")
    assert Encoder("", history.clock, "10%", plan, history=history).error_bound == ErrorBound(2)
    assert Encoder("", history.clock, "10%", plan).error_bound == ErrorBound(5)
    assert Encoder("", history.clock, "10%").error_bound == ErrorBound(0.1, True, 1000)


@pytest.mark.parametrize("window", [2, 7, 200])
@pytest.mark.parametrize("history_rows", [0, 300])
def test_a_dynamic_bound_follows_the_recent_range(window, history_rows):
    stream = eventful()
    history, rest = stream[:history_rows], stream[history_rows:]
    view = assert_promise_kept(rest, encode(rest, ErrorBound.parse("5%", window), history=history)[0])
    present = stream.values[~np.isnan(stream.values)]
    allowed = np.array(
        [0.05 * np.ptp(present[max(end - window, 0) : end]) for end in range(1, len(present) + 1)]
    )
    bounds = view.bounds[~np.isnan(view.values)]
    allowed = allowed[-len(bounds) :]
    assert (bounds <= allowed).all()
    assert (bounds >= 0.8 * allowed)[100:].all()  # The first spikes may be glitches.
