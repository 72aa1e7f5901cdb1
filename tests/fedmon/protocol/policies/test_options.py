import pytest

from fedmon.core.errors import InputError
from fedmon.predictors import Holt
from fedmon.protocol import Encoder
from fedmon.protocol.policies.options import FedamonOptions, parse_policy


def test_options_follow_the_name():
    assert parse_policy("fedamon: alpha=0.4, window=50,pool=last+pla-5") == (
        "fedamon",
        FedamonOptions(pool="last+pla-5", alpha=0.4, window=50),
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"policy": "fedamom"}, "unknown policy 'fedamom'; choose one of auto, compact"),
        ({"policy": "fedamon:beta=1"}, "no option 'beta'; it has pool, updates"),
        ({"policy": "deadband:pool=last"}, "it has none"),
        ({"policy": "fedamon:alpha"}, "needs one value"),
        ({"policy": "fedamon:alpha=0,alpha=1"}, "needs one value"),
        ({"policy": "fedamon:alpha=nan"}, "alpha must be a number from 0 to 1"),
        ({"policy": "fedamon:window=1.5"}, "window must be a whole number"),
        ({"policy": "fedamon:updates=both"}, "one of parameters, readings|one of readings, parameters"),
        ({"policy": "admin:confidence=1"}, "confidence must be a number from"),
        ({"policy": "fedamon:pool=arima"}, "'arima' is not built in"),
        ({"policy": "auto:pool=ar-6-5"}, "'ar-6-5': window must be a whole number from 13"),
        ({"policy": "auto:pool=pla-x"}, "misspelled; an example is pla-29"),
        ({"policy": "auto:pool=" + "+".join(f"pla-{size}" for size in range(2, 40))}, "at most 32"),
        ({"max_delay": -1}, "whole number from 0"),
        ({"max_delay": 1.5}, "whole number from 0"),
        ({"max_delay": 8, "policy": "fedamon"}, "cannot hold readings back"),
        ({"max_delay": 8, "predictors": [Holt()]}, "do not run with a delay"),
        ({"policy": "admin", "predictors": [Holt()]}, "runs no predictors"),
        ({"predictors": [Holt]}, "not an instance"),
        ({"predictors": Holt()}, "must be a list"),
        ({"predictors": [Holt(), Holt()]}, "two predictors are named"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        Encoder("s", **options)
