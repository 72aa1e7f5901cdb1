import numpy as np
import pytest

from fedmon.core.errors import InputError, WireError
from fedmon.core.markers import is_absent
from fedmon.protocol.policies.compact.group import GroupDecoder, GroupEncoder
from fedmon.protocol.policies.compact.names import pack_names, unpack_names
from tests.fedmon.protocol.policies.compact.examples import bits, check_promise, group, tables


@pytest.mark.parametrize("learned", [True, False])
def test_the_promise_holds_and_both_ends_agree(learned):
    for seed in range(300):
        encoder, times, columns = group(seed, learned=learned, max_delay=[None, 0, 3][seed % 3])
        encoded, decoder = encoder.encode(times, *tables(columns)), GroupDecoder()
        decoded = decoder.decode(encoded.frame)
        assert (decoded.times == times).all() and (bits(decoded.views) == bits(encoded.views)).all()
        assert (decoded.sent == encoded.sent).all() and (decoded.bounds == encoded.bounds).all()
        assert decoder.checksum == encoder.checksum
        for slot, column in enumerate(columns):
            check_promise(column, decoded.views[:, slot], decoded.bounds[:, slot])


def test_views_depend_on_neither_later_readings_nor_frames_nor_snapshots():
    for seed in range(4):
        (whole, times, columns), (encoder, _, _) = group(seed), group(seed)
        values, bounds = tables(columns)
        expected, decoder = whole.encode(times, values, bounds).views, GroupDecoder()
        for tick in range(len(times)):
            if tick % 40 == 0:
                encoder, decoder = encoder.restore(encoder.snapshot()), decoder.restore(decoder.snapshot())
            frame = encoder.encode(times[tick : tick + 1], values[tick : tick + 1], bounds[tick]).frame
            assert (bits(decoder.decode(frame).views[0]) == bits(expected[tick])).all()
        assert decoder.checksum == encoder.checksum


def test_a_slot_is_used_again_by_a_stream_that_starts_afresh():
    encoder, decoder = GroupEncoder(), GroupDecoder()
    assert [encoder.join("counter") for _ in range(3)] == [0, 1, 2]
    decoder.decode(encoder.encode([0], [[10, 20, 30]], 0).frame)
    encoder.leave(1)
    assert is_absent(decoder.decode(encoder.encode([1], [[11, 21, 31]], 0).frame).views).tolist() == [
        [0, 1, 0]
    ]
    assert (encoder.join(), encoder.join()) == (1, 3)
    assert decoder.decode(encoder.encode([2], [[12, -5, 32, 7]], 0).frame).views.tolist() == [[12, -5, 32, 7]]
    assert decoder.checksum == encoder.checksum


def test_any_times_come_back():
    times = [0, 2**63 - 1, -(2**63), 5, 5, 10**18, 3, -(2**63), 0]
    assert (
        GroupDecoder().decode(GroupEncoder().encode(times, np.zeros((9, 0)), 0).frame).times.tolist() == times
    )


def test_an_idle_tick_takes_a_byte():
    encoder = GroupEncoder()
    values = [[float(encoder.join()) for _ in range(1000)]]
    sizes = [len(encoder.encode([1000 * tick], values, 0).frame) for tick in range(100)]
    assert sizes[-1] == 1


@pytest.mark.parametrize(
    ("values", "bounds", "cause"),
    [([[1, 2]], 0, "1 ticks by 1 slots"), ([[1]], -1, "not negative"), ([[1]], [1, 2], "do not fit")],
)
def test_wrong_input_is_refused_and_nothing_is_lost(values, bounds, cause):
    encoder = GroupEncoder()
    encoder.join()
    with pytest.raises(InputError, match=cause):
        encoder.encode([0], values, bounds)
    assert GroupDecoder().decode(encoder.encode([0], [[4]], 0).frame).views.tolist() == [[4]]


@pytest.mark.parametrize("names", [[], [""], ["é\n", "b"], [f'up{{pod="web-{n}"}}' for n in range(500)]])
def test_names_come_back(names):
    assert unpack_names(pack_names(names)) == names


def test_names_beyond_the_limit_are_refused():
    with pytest.raises(WireError, match="limit"):
        unpack_names(pack_names(["a" * 1000]), limit=100)


@pytest.mark.parametrize("digits", [1, 9])
def test_a_steady_noisy_stream_does_not_flicker_wherever_a_jump_left_its_bins(digits):
    random, encoder = np.random.default_rng(0), GroupEncoder()
    values = np.round(50 + random.normal(0, 0.2, (2000, 30)) + 20 * random.random(30), digits)
    values[0] = [50.0 + 0 * encoder.join() for _ in range(30)]
    encoded = encoder.encode(np.arange(2000), values, 1.0)
    assert abs(encoded.views - values).max() <= 1 and encoded.sent[1000:].mean(axis=0).max() < 0.02
