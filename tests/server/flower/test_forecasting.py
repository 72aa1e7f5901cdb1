import base64
import io
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from client import build_client_app
from client.flower.client import MEMORY
from client.flower.handlers.forecasting import fit_finalists, forecast, validate_members
from fedmon.core.errors import FedmonError, InputError
from fedmon.forecast import ForecastModel
from fedmon.series import Clock, Stream

ROWS, HOLDOUT = 401, 81


def read(outputs, name):
    return pd.read_csv(io.BytesIO(outputs[name]), dtype={"node": str})


def by_node(outputs):
    return {stream["node"]: stream for stream in outputs.report["streams"]}


@pytest.fixture(scope="module")
def streams():
    """Three seasonal streams of unlike sizes, one with gaps and one with absent rows; and a random walk."""
    random, times = np.random.default_rng(4), np.arange(ROWS)

    def wave(times):
        return 50 + 10 * np.sin(2 * np.pi * times / 12) + random.normal(0, 1, ROWS)

    uneven = np.delete(np.arange(ROWS + 3), [40, 200, 350])
    return [
        Stream("plain", times, wave(times)),
        Stream(
            "gappy", times, np.where(np.isin(times, [0, 90, 318, 319, 320, 360]), np.nan, 1e6 * wave(times))
        ),
        Stream("uneven", uneven, 1e-6 * wave(uneven)),
        Stream("walk", times, np.cumsum(random.normal(size=ROWS))),
    ]


@pytest.fixture(scope="module")
def run(job):
    return lambda streams, **changes: job(streams, **{"job": "forecast", "horizon": 6, **changes})


@pytest.fixture(scope="module")
def outputs(run, streams):
    return run(streams)


def test_predictions_cover_the_last_rows_of_the_file_rounded_up(streams, outputs):
    table = read(outputs, "predictions.csv")
    assert list(table) == ["node", "time", "actual", "predicted"]
    assert table.predicted.notna().all()
    for stream in streams:
        rows = table[table.node == stream.name]
        assert rows.time.tolist() == stream.times[-HOLDOUT:].tolist()
        np.testing.assert_array_equal(rows.actual, stream.values[-HOLDOUT:])
        rmse = np.sqrt(((rows.actual - rows.predicted) ** 2).mean())
        assert by_node(outputs)[stream.name]["rmse"] == pytest.approx(rmse)


def test_seasons_are_learned_and_a_random_walk_is_left_alone(outputs):
    ratios = {name: each["rmse"] / each["last_value_rmse"] for name, each in by_node(outputs).items()}
    assert ratios.pop("walk") < 1.02
    assert max(ratios.values()) < 0.5
    assert 0.8 < outputs.report["coverage"] < 0.97


def test_changing_the_holdout_moves_no_earlier_prediction_but_the_forecast_learns_from_it(
    run, streams, outputs
):
    kept = dict(zip([stream.name for stream in streams], [40, 0, 70, 1], strict=True))
    changed = [
        replace(
            each,
            values=np.where(
                np.arange(ROWS) < ROWS - HOLDOUT + kept[each.name], each.values, -3 * each.values
            ),
        )
        for each in streams
    ]
    other = run(changed)
    before, after = read(outputs, "predictions.csv"), read(other, "predictions.csv")
    earlier = before.groupby("node").cumcount() <= before.node.map(kept)
    assert after.predicted[earlier].tolist() == before.predicted[earlier].tolist()
    assert (after.predicted != before.predicted)[~earlier].mean() > 0.95
    tested, refitted = (
        [json.loads(each["model.json"])["nodes"]["gappy"][part] for each in (outputs, other)]
        for part in ("one_step", "ahead")
    )
    assert tested[0] == tested[1]
    assert refitted[0] != refitted[1]


def test_the_saved_model_gives_the_same_predictions_and_forecasts(streams, outputs):
    model = ForecastModel.load(outputs.folder)
    predictions, ahead = read(outputs, "predictions.csv"), read(outputs, "forecast.csv")
    for stream in streams:
        assert (
            model.predict(stream).predicted[-HOLDOUT:].tolist()
            == predictions.predicted[predictions.node == stream.name].tolist()
        )
        own = ahead[ahead.node == stream.name].reset_index(drop=True)
        pd.testing.assert_frame_equal(model.forecast(stream, 6), own, check_exact=True)
        assert own.time.tolist() == (stream.times[-1] + np.arange(1, 7)).tolist()
        assert ((own.lower < own.predicted) & (own.predicted < own.upper)).all()


def test_the_result_does_not_depend_on_the_nodes_or_on_their_memory(run, streams, outputs):
    def forgetful(client, request):
        for key in [key for key in client.state if key.startswith(MEMORY)]:
            del client.state[key]
        return forecast(client, request)

    other = run(streams, nodes=3, app=build_client_app(handlers={"query.forecast": forgetful}))
    for name in ("predictions.csv", "forecast.csv", "model.json"):
        assert other[name] == outputs[name]


def test_constant_short_and_empty_clients_are_named_and_spoil_nothing(run, streams, outputs):
    times = np.arange(ROWS)
    odd = [
        Stream("constant", times, np.full(ROWS, 7.0)),
        Stream("short", times[:5], np.array([1.0, 4.0, 2.0, 8.0, 5.0])),
        Stream("single", times[:1], np.ones(1)),
        Stream("late", times, np.where(times < 390, np.nan, 3.0)),
        Stream("<b>gaps", times, np.full(ROWS, np.nan)),
    ]
    mixed = run([*streams, *odd])
    table, notes = read(mixed, "predictions.csv"), mixed.report["notes"]
    assert set(table.predicted[table.node == "constant"]) == {7.0}
    assert table.predicted[table.node == "short"].between(1, 8).tolist() == [True]
    assert "only gaps" in mixed.report["left_out"]["<b>gaps"]
    assert [note.split(" to learn")[0] for note in notes] == [
        "constant, late: the history is too steady or too sparse",
        "short, single: the history is too short",
    ]
    assert b"&lt;b&gt;gaps" in mixed["report.html"]
    for name, alone in by_node(outputs).items():
        assert by_node(mixed)[name]["rmse"] < 1.05 * alone["rmse"]


def test_values_of_extreme_size_are_named_as_such(run, streams):
    sizes = {"huge": 1e300, "tiny": 1e-312}
    fleet = [Stream(name, streams[0].times, size * streams[0].values) for name, size in sizes.items()]
    (note,) = run(fleet, trials=1).report["notes"]
    assert note.startswith("huge, tiny: the history is too large or too small")


def test_dates_past_the_year_9999_cost_only_their_own_stream(run):
    def dated(name, days):
        return Stream(name, np.arange(20) * days * 86_400, np.arange(20.0), Clock("s", days * 86_400))

    report = run([dated("daily", 1), dated("yearly", 365)], horizon=9000).report
    assert report["nodes"] == 1
    assert "past the year 9999" in report["left_out"]["yearly"]


@pytest.mark.parametrize(
    "spoil",
    [
        lambda answer: answer["model"]["ahead"]["intervals"].update(widths=["inf"]),
        lambda answer: answer.update(holdout=base64.b64encode(np.full(3, 1.0).tobytes()).decode()),
    ],
)
def test_an_outcome_that_could_not_be_written_costs_only_its_own_stream(run, spoil):
    def faulty(client, request):
        answer = forecast(client, request)
        if client.stream.name == "a":
            spoil(answer["outcome"])
        return answer

    fleet = [Stream(name, np.arange(9), np.arange(9.0), Clock("s")) for name in "ab"]
    report = run(fleet, app=build_client_app(handlers={"query.forecast": faulty})).report
    assert (list(report["left_out"]), report["nodes"]) == (["a"], 1)


def test_short_histories_gain_from_the_global_model(run):
    random = np.random.default_rng(0)

    def stream(number):
        steps = random.normal(size=110)
        for row in range(1, len(steps)):
            steps[row] += 0.6 * steps[row - 1]
        return Stream(str(number), np.arange(len(steps)), 10.0**number * np.cumsum(steps))

    def share_nothing(client, request):
        return {"regressors": []}

    def loss(scored):
        return np.mean([each["rmse"] / each["last_value_rmse"] for each in scored])

    fleet = [stream(number) for number in range(10)]
    scored = run(fleet).report["streams"]
    alone = run(fleet, app=build_client_app(handlers={"train.finalists": share_nothing})).report["streams"]
    weights = pd.DataFrame([each["weights"] for each in scored]).sum()
    assert weights.filter(like="global").sum() > weights.filter(like="own").sum()
    assert loss(scored) < min(loss(alone), 1)


@pytest.mark.parametrize(
    ("message_type", "handler", "answer"),
    [
        ("train.finalists", fit_finalists, {"regressors": [[{"bias": 0, "weights": [1], "trees": []}]]}),
        ("evaluate.members", validate_members, {"evidence": {"overlaps": [1], "gains": [], "variances": []}}),
        ("query.forecast", forecast, {"model": {}}),
    ],
)
def test_a_wrong_answer_costs_only_its_own_stream(run, streams, message_type, handler, answer):
    def faulty(client, request):
        return answer if client.stream.name == "gappy" else handler(client, request)

    result = run(streams[:2], trials=1, app=build_client_app(handlers={message_type: faulty}))
    assert list(result.report["left_out"]) == ["gappy"]
    assert by_node(result)["plain"]["rmse"] < 2


def test_only_the_last_answer_holds_readings(run, streams):
    answers = []

    def recorded(handler):
        return lambda client, request: answers.append(handler(client, request)) or answers[-1]

    handlers = {"train.finalists": recorded(fit_finalists), "evaluate.members": recorded(validate_members)}
    run([replace(streams[0], values=streams[0].values + 1e6)], app=build_client_app(handlers=handlers))
    numbers = []
    json.loads(json.dumps(answers), parse_float=lambda text: numbers.append(float(text)))
    assert 0 < np.abs(numbers).max() < 1e4


def test_a_counter_is_forecast_by_its_rate(run):
    result = run([Stream("counter", np.arange(100), 2.0 * np.arange(100))])
    np.testing.assert_allclose(read(result, "forecast.csv").predicted, 2 * np.arange(100, 106), atol=0.01)


def test_with_no_holdout_there_is_only_a_forecast(run, streams):
    result = run(streams[:1], holdout="0", trials=1)
    assert result.report["choices"] == {"own": 1}
    assert read(result, "predictions.csv").empty
    assert result.report["rmse"] is None
    assert read(result, "forecast.csv").notna().all(axis=None)


def test_with_no_trials_the_forecast_is_by_the_classical_methods(run, streams):
    ahead = read(run(streams[:1], trials=0), "forecast.csv")
    np.testing.assert_allclose(ahead.predicted, 50 + 10 * np.sin(2 * np.pi * ahead.time / 12), atol=1.5)


@pytest.mark.parametrize("broken", ["query.describe", "evaluate.candidates", "train.finalists"])
def test_a_search_that_ran_on_nothing_is_a_failure(run, streams, broken):
    def fail(client, request):
        raise AttributeError

    with pytest.raises(FedmonError, match=r"(?s)no stream could fit.*--trials 0.*AttributeError"):
        run(streams[:2], trials=1, app=build_client_app(handlers={broken: fail}))


def test_a_stream_that_was_never_negative_is_forecast_at_0_or_above(run):
    falling = Stream("a", np.arange(60), 61.0 - np.arange(60))
    floored, free = (
        read(run([falling], trials=0, levels="80,95", allow_negative=allowed), "forecast.csv")
        for allowed in (False, True)
    )
    assert list(free)[-6:] == ["lower", "upper", "lower_80", "upper_80", "lower_95", "upper_95"]
    assert floored.predicted.min() == floored.lower_95.min() == 0 > free.predicted.min()
    assert (free.lower_95 <= free.lower_80).all()


def test_a_shop_is_forecast_for_its_opening_hours(run):
    times = pd.date_range("2024-01-01", periods=5 * 168, freq="h", unit="s")
    times = times[(times.day_of_week < 5) & (times.hour >= 9) & (times.hour < 17)]
    visits = 100.0 - 3 * (times.hour.to_numpy() - 13) ** 2 + np.random.default_rng(0).normal(size=len(times))
    shop = Stream("shop", times.asi8[:160], visits[:160], Clock("s"))
    result = run([shop], trials=1, horizon=16)
    ahead = read(result, "forecast.csv")
    assert pd.to_datetime(ahead.time).tolist() == times[160:176].tolist()
    np.testing.assert_allclose(ahead.predicted, visits[160:176], atol=4)
    assert ForecastModel.load(result.folder).forecast(shop, 16).predicted.tolist() == ahead.predicted.tolist()


@pytest.mark.parametrize("changes", [{"holdout": "401"}, {"horizon": 10**6}])
def test_impossible_options_are_refused(run, streams, changes):
    with pytest.raises(InputError, match=f"--{next(iter(changes))}"):
        run(streams, **changes)


def test_the_command_beats_a_ridge_regression_on_births(fedmon_command, public_data, tmp_path):
    data = public_data / "forecast" / "us_births.csv"
    done = fedmon_command(
        "forecast", data, "--split", 5, "--trials", 4, "--workers", 1, "--horizon", 7, "--out", tmp_path
    )
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["last_value_rmse"] == pytest.approx(981.9, abs=0.05)
    assert report["rmse"] < 0.98 * 377.2
    assert "90% intervals held" in done.stdout
    assert "warning" not in done.stderr.lower()
    assert (tmp_path / "report.html").read_text().count("<svg") == 5
