import numpy as np
import pytest

from fedmon.core.errors import InputError, WireError
from fedmon.predictors import LastValue, PiecewiseLinear, Predictor
from fedmon.predictors.pool import make_pool
from fedmon.protocol import Decoder, Encoder, decode_wire, pack_wire
from fedmon.protocol.policies.fedamon.selection import ModelSelector
from fedmon.protocol.policies.options import FedamonOptions
from fedmon.series import read_fleet


class Drift(Predictor):
    name, window, size = "drift", 2, 2

    def fit(self, readings, state):
        state[:] = readings[1], readings[1] - readings[0]

    def predict(self, state):
        state[0] += state[1]
        return state[0]


RAMP = np.arange(400.0)


def monitor(values, bound, policy, predictors=()):
    encoder = Encoder("s", error_bound=bound, policy=policy, predictors=predictors)
    wire = encoder.feed(values) + encoder.close()
    return Decoder(predictors=predictors).feed(wire), encoder.traffic, wire


def changing_stream():
    random, steps = np.random.default_rng(1), np.arange(400)
    parts = [0.3 * steps, 120 + 3 * (steps % 4), 120 + np.cumsum(random.normal(0, 0.2, 400))]
    return (np.concatenate(parts) + random.normal(0, 0.1, 1200)).round(2)


def paper(values, bound, pool, alpha, window=100, threshold=0.01, start=150):
    """Algorithms 1 to 3, with lists. Returns the view and the number of switches."""
    states, heard = [np.zeros(model.size) for model in pool], []
    errors, messages = [[] for _ in pool], [[] for _ in pool]
    selected, running, buffer, view, switches = 0, None, [], [], 0
    for now, value in enumerate(values, 1):
        buffer.append(value)
        forecast = pool[selected].predict(running) if len(heard) >= pool[selected].window else np.nan
        view.append(forecast if abs(forecast - value) <= bound else value)
        if abs(forecast - value) <= bound:
            continue
        sent = buffer[-max(window, *(model.window for model in pool)) :]
        for index, (model, state) in enumerate(zip(pool, states, strict=True)):
            for _ in range(len(buffer) - len(sent) if len(heard) >= model.window else 0):
                model.predict(state)
            for count, reading in enumerate(sent, len(heard)):
                error = abs(model.predict(state) - reading) if count >= model.window else np.inf
                errors[index].append(error if error <= bound else 0)
                messages[index].append(not error <= bound)
                if messages[index][-1] and count + 1 >= model.window:
                    model.fit(np.array((heard + sent)[count + 1 - model.window : count + 1]), state)
        heard, buffer = heard + sent, []
        scores = [
            alpha * (1 - sum(error[-window:]) / window / bound)
            + (1 - alpha) * (1 - sum(spoke[-window:]) / window)
            for error, spoke in zip(errors, messages, strict=True)
        ]
        if now >= start and max(scores) > scores[selected] + threshold + 1e-12:
            selected, switches = int(np.argmax(scores)), switches + 1
        running = states[selected].copy()
    return view, switches


@pytest.mark.parametrize("alpha", [0, 0.7])
def test_it_follows_the_papers_algorithms(alpha):
    values = changing_stream()
    expected, switches = paper(values, 0.5, make_pool("standard", ()), alpha)
    view, traffic, _ = monitor(values, 0.5, f"fedamon:alpha={alpha}")
    assert view.values.tolist() == expected
    assert traffic.replies == switches > 1


def test_the_last_value_alone_is_a_deadband():
    values = changing_stream()
    assert monitor(values, 0.5, "fedamon:pool=last")[0].values.tolist() == (
        monitor(values, 0.5, "deadband")[0].values.tolist()
    )


def test_both_configurations_give_one_view_but_only_readings_need_switch_messages():
    values = changing_stream()
    by_readings, traffic, _ = monitor(values, 0.5, "fedamon")
    by_parameters, other, _ = monitor(values, 0.5, "fedamon:updates=parameters")
    assert by_readings.values.tolist() == by_parameters.values.tolist()
    assert traffic.replies > other.replies == 0


def test_start_and_threshold_hold_a_switch_back():
    def wins(options):
        return monitor(RAMP, 0.5, f"fedamon:pool=last+pla-2,{options}")[1].wins

    assert wins("start=150") == {"last": 150, "pla-2": 250}
    assert wins("start=0,window=100,threshold=0.1") == {"last": 13, "pla-2": 387}
    assert wins("threshold=1") == {"last": 400}


def test_alpha_trades_messages_for_accuracy():
    values = changing_stream()
    (quiet, few, _), (close, many, _) = (monitor(values, 1.0, f"fedamon:alpha={alpha}") for alpha in (0, 1))
    assert few.messages < many.messages
    assert abs(close.values - values).mean() < abs(quiet.values - values).mean()


def test_the_coordinator_scores_only_what_it_received():
    selector = ModelSelector([LastValue(), PiecewiseLinear(2)], FedamonOptions(window=4, start=0))
    assert selector.receive(np.array([0.0, 1, 2, 3]), elapsed=1000, bound=0.1).predictor.name == "pla-2"
    assert [each.heard for each in selector.running] == [4, 4]


def test_a_users_predictor_joins_the_pool():
    view, traffic, _ = monitor(RAMP, 0.5, "fedamon:pool=last", [Drift()])
    assert traffic.wins == {"last": 150, "drift": 250}
    assert not view.sent[150:].any()


@pytest.mark.parametrize("policy", ["fedamon:pool=drift", "fedamon:pool=drift,updates=parameters"])
def test_a_wire_that_names_an_unknown_predictor_is_refused(policy):
    wire = pack_wire([monitor(RAMP, 0.5, policy, [Drift()])[2]])
    with pytest.raises(WireError, match=r"wire\.bin: stream 's'.*'drift' is not built in.*predictors"):
        list(decode_wire(wire, "wire.bin"))


def test_another_predictor_under_the_same_name_is_found_out():
    class Impostor(Drift):
        def predict(self, state):
            return state[0]

    with pytest.raises(WireError, match="two ends differ"):
        Decoder(predictors=[Impostor()]).feed(monitor(RAMP, 0.5, "fedamon:pool=drift", [Drift()])[2])


def test_a_snapshot_needs_the_same_predictors():
    snapshot = Encoder("s", policy="fedamon", predictors=[Drift()]).snapshot()
    with pytest.raises(InputError, match=r"needs the predictors .*drift"):
        Encoder.restore(snapshot)


def test_it_finds_the_season_of_the_appliances(public_data):
    stream = read_fleet(public_data / "fleets" / "acsf1.csv").streams[0]
    _, traffic, _ = monitor(stream.values, 0.64, "fedamon")
    assert traffic.messages < 0.15 * traffic.deadband_messages
