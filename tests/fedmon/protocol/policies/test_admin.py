import numpy as np
import pytest

from fedmon.protocol import Decoder, Encoder, NodePlan
from fedmon.series import Stream

NOISE = np.random.default_rng(0).normal(0, 0.1, 2000).round(3)


def monitor(values, bound, policy="admin", **options):
    encoder, decoder = Encoder("s", error_bound=bound, policy=policy, **options), Decoder()
    return decoder.feed(encoder.feed(values) + encoder.close()), decoder


def test_the_stream_says_that_its_bound_is_not_guaranteed():
    _, decoder = monitor(NOISE, 1.0)
    assert (decoder.policy, decoder.guaranteed) == ("admin", False)


def test_a_spike_waits_in_the_buffer_until_a_shift():
    values = NOISE[:400].copy()
    values[200] = 9.0
    values[300:] += 0.8
    view, decoder = monitor(values, 2.0)
    assert abs(view.values[200]) < 1
    first, on_shift = np.flatnonzero(view.sent)[:2]
    assert first == 0 and 300 <= on_shift < 306
    assert decoder.surprises == [(200, 9.0)]


@pytest.mark.parametrize("capacity", [0, 1, 3])
def test_a_full_buffer_goes_out_with_the_next_surprise(capacity):
    values = np.zeros(1000)
    values[100::100] = 5.0
    view, decoder = monitor(values, 1.0, f"admin:buffer={capacity}")
    assert np.flatnonzero(view.sent)[1] == 100 * (capacity + 1)
    assert decoder.surprises[:capacity] == [(100 * (count + 1), 5.0) for count in range(capacity)]


def test_every_surprise_before_the_last_message_arrives_exactly():
    view, decoder = monitor(NOISE, 0.15)
    missed = np.flatnonzero(abs(view.values - NOISE) > 0.15)
    delivered = missed[missed < np.flatnonzero(view.sent)[-1]]
    assert len(delivered) > 50
    assert decoder.surprises == list(zip(delivered, NOISE[delivered], strict=True))


def test_more_confidence_costs_more_messages():
    views = {share: monitor(NOISE, 0.15, f"admin:confidence={share}")[0] for share in (0.5, 0.9, 0.99)}
    for share, view in views.items():
        assert np.mean(abs(view.values - NOISE) <= 0.15) >= share
    assert views[0.5].sent.sum() < views[0.9].sent.sum() < views[0.99].sent.sum()


def test_the_model_carries_a_trend():
    view, _ = monitor(np.arange(2000) * 0.5, 1.0)
    assert view.sent[200:].sum() < 0.1 * 1800


def test_a_season_from_the_history_is_sent_in_phase():
    rows = np.arange(2000)
    whole = Stream("s", rows, 5.0 * (rows % 24 < 7) + rows % 3 + NOISE)
    options = {"history": whole[:1001], "plan": NodePlan(periods=(24,))}
    with_season, decoder = monitor(whole.values[1001:], 0.5, **options)
    assert decoder.model == "trend and season"
    assert with_season.sent.sum() < 0.1 * monitor(whole.values[1001:], 0.5)[0].sent.sum()
