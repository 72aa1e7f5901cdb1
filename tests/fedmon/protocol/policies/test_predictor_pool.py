import numpy as np
import pytest

from fedmon.core.errors import WireError
from fedmon.predictors import Predictor
from fedmon.protocol import Decoder, Encoder, View
from fedmon.protocol.plan import NodePlan
from fedmon.protocol.policies.auto.predictor_pool import PoolReceiver, PoolSender
from fedmon.protocol.policies.base import Readings, Setup
from fedmon.protocol.policies.options import AutoOptions
from fedmon.series import Clock


class Logistic(Predictor):
    """Knows the law of a chaotic stream, which nothing else can predict."""

    name, window, size = "logistic", 1, 1

    def fit(self, readings, state):
        state[0] = readings[0]

    def predict(self, state):
        state[0] = 3.99 * state[0] * (1 - state[0])
        return state[0]


def chaos(count):
    return np.array(Logistic().forecast([0.3], count))


def monitor(values, **options):
    encoder = Encoder("s", error_bound=0.01, **options)
    return encoder.feed(values) + encoder.close(), encoder.traffic


def test_a_predictor_leads_while_it_sends_less_and_then_hands_back():
    values = np.concatenate([chaos(300), np.full(700, 0.5), chaos(1500)])
    values[60:70] = np.nan
    own = {"predictors": [Logistic()]}
    wire, traffic = monitor(values, **own)
    assert traffic.messages < 0.5 * monitor(values)[1].messages
    encoder, decoder, views, leaders = Encoder("s", error_bound=0.01, **own), Decoder(**own), [], []
    for batch in np.split(values, 25):
        encoder = Encoder.restore(encoder.snapshot(), **own)
        decoder = Decoder.restore(decoder.snapshot(), **own)
        views.append(decoder.feed(encoder.feed(batch) + encoder.flush()))
        leaders.append(decoder.model == "logistic")
    assert (leaders[1], leaders[9], leaders[-1]) == (True, False, True)
    np.testing.assert_equal(View.join(views).values, Decoder(**own).feed(wire).values)
    assert np.nanmax(abs(View.join(views).values - values)) <= 0.01


def test_a_predictor_that_never_leads_costs_nothing_and_is_not_needed_to_decode():
    values = np.repeat([0.5, 0.2, 0.9], 200)
    wire, traffic = monitor(values, predictors=[Logistic()])
    assert traffic == monitor(values)[1]
    assert abs(Decoder().feed(wire).values - values).max() <= 0.01


def test_a_predictor_that_leads_is_needed_to_decode():
    with pytest.raises(WireError, match="'logistic' is not built in"):
        Decoder().feed(monitor(chaos(200), predictors=[Logistic()])[0])


def test_built_in_predictors_decode_from_the_wire_alone():
    steps = np.arange(2000)
    values = np.sin(steps * 0.83) + np.sin(steps * 0.2718)
    wire, traffic = monitor(values, policy="auto:pool=standard")
    assert traffic.messages < 0.2 * monitor(values)[1].messages
    assert abs(Decoder().feed(wire).values - values).max() <= 0.01


def test_any_first_word_of_auto_passes_through(monkeypatch):
    sender = PoolSender(Setup(Clock(), NodePlan()), AutoOptions("last"))
    receiver, heard = PoolReceiver(Clock()), []
    sizes, words, zeros = np.array([1, 2, 1]), np.array([-64, -64, -64, -1]), np.zeros(3)
    monkeypatch.setattr(sender._auto, "feed", lambda _: sender.settle()._make((sizes, words, zeros)))
    monkeypatch.setattr(receiver._auto, "feed", lambda *given: heard.extend(given[:2]) or zeros)
    updates = sender.feed(Readings(zeros, np.arange(3), zeros, np.ones(3, bool)))
    receiver.feed(updates.sizes, updates.words, np.arange(3), zeros)
    assert [part.tolist() for part in heard] == [sizes.tolist(), words.tolist()]
