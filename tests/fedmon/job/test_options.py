import pytest

from fedmon.core.errors import InputError
from fedmon.job import JobOptions
from fedmon.series import ReadOptions


def test_options_survive_a_run_config():
    options = JobOptions(
        error="5%", error_window=100, budget=1.5, reading=ReadOptions(date_order="dmy", split=3)
    )
    config = options.to_config()
    assert (config["error-window"], config["date-order"]) == (100, "dmy")
    assert JobOptions.from_config({**config, "a-users-own-key": True}) == options


def test_numbers_in_a_run_config_need_no_quotes():
    options = JobOptions.from_config({"error": 0.5, "history": 100, "budget": 3, "trials": "8"})
    assert (options.error, options.history, options.budget, options.trials) == ("0.5", "100", 3.0, 8)


@pytest.mark.parametrize(
    "config",
    [{"job": "walk"}, {"trials": -1}, {"trials": 2.5}, {"budget": "nan"}, {"history": 1.5}, {"seed": True}],
)
def test_a_bad_option_is_named(config):
    with pytest.raises(InputError, match=next(iter(config))):
        JobOptions.from_config(config)
