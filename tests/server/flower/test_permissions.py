"""Jobs on nodes whose `--node-config` limits them."""

import io

import numpy as np
import pandas as pd
import pytest

from client import build_client_app
from client.permissions import Permissions
from fedmon.core.errors import FedmonError, InputError
from fedmon.forecast import ForecastModel


def limited(config, nodes=None):
    """Make an app whose nodes, or those of the given places, have these settings."""
    seen = []

    def configure(message, context, call_next):
        if context.node_id not in seen:
            seen.append(context.node_id)
        if nodes is None or seen.index(context.node_id) in nodes:
            context.node_config.update(config)
        return call_next(message, context)

    return build_client_app(mods=[configure])


@pytest.mark.parametrize(
    ("config", "options", "named"),
    [
        ({"allow-jobs": "tune,forecast"}, {}, 'allow-jobs="tune,forecast"'),
        ({"allow-jobs": ""}, {"job": "tune"}, 'allow-jobs=""'),
        ({"min-error": 0.5}, {"error": "0", "history": "0"}, "min-error=0.5"),
        ({"min-error": "5%"}, {"error": "0.1", "history": "0"}, "min-error=5%"),
        ({"min-error": 0.5}, {"error": "1%", "history": "0"}, "min-error=0.5"),
        ({"min-error": 0.5}, {"error": "5%", "history": "2"}, "min-error=0.5"),
        ({"min-error": 0.5}, {"error": "0", "history": "0", "policy": "compact"}, "min-error=0.5"),
        ({"min-error": 0.5}, {"job": "forecast"}, "min-error=0.5.*keep-predictions"),
    ],
)
def test_a_refusal_names_the_setting(job, fleet, config, options, named):
    with pytest.raises(FedmonError, match=named):
        job(fleet[:2], app=limited(config), trials=0, **options)


def test_a_job_within_the_limits_runs(job, fleet):
    app = limited({"allow-jobs": "run", "min-error": 0.5})
    assert set(job(fleet[:2], app=app, error="0.5", history="0").views) == {"a", "b"}


def test_a_node_that_refuses_costs_only_its_own_streams(job, fleet):
    outputs = job(fleet[:2], app=limited({"min-error": 2}, nodes=[0]), history="0")
    ((name, why),) = outputs.report["left_out"].items()
    assert "min-error=2" in why
    assert set(outputs.views) == {"a", "b"} - {name}


def test_a_node_writes_the_predictions_that_it_keeps(job, fleet, tmp_path):
    options = {"job": "forecast", "horizon": 3, "trials": 1}
    sent = job(fleet[:2], **options)
    kept = job(fleet[:2], app=limited({"keep-predictions": str(tmp_path)}, nodes=[0]), **options)
    (name,) = kept.report["kept_on_nodes"]
    assert kept.report["streams"] == sent.report["streams"]
    for file in ("predictions.csv", "forecast.csv"):
        whole, own = pd.read_csv(io.BytesIO(sent[file])), pd.read_csv(tmp_path / file)
        np.testing.assert_array_equal(own, whole[whole.node == name])
        np.testing.assert_array_equal(pd.read_csv(io.BytesIO(kept[file])), whole[whole.node != name])
    assert ForecastModel.load(tmp_path).nodes == [name]
    assert name not in ForecastModel.load(kept.folder).nodes


def test_a_sum_of_a_few_errors_stays_on_the_node(job, fleet, tmp_path):
    app = limited({"keep-predictions": str(tmp_path)})
    report = job(fleet[:1], app=app, job="forecast", holdout="1", trials=0).report
    assert [report["rmse"], report["last_value_rmse"], report["steps"][0]["rmse"]] == [None] * 3


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"min-eror": 1}, "did you mean min-error"),
        ({"allow_job": "run"}, "did you mean allow-jobs"),
        ({"allow-jobs": "run,all"}, "some of run,tune,forecast"),
        ({"min-error": -1}, "min-error"),
        ({"keep-predictions": True}, "give a folder"),
    ],
)
def test_a_wrong_setting_is_refused(config, cause):
    with pytest.raises(InputError, match=cause):
        Permissions.from_config({"data": "a.csv", "name": "a", **config})
