from collections import Counter

from fedmon.core.ordering import deal, in_order, shuffled

NAMES = [f"node{number}" for number in range(100)]


def test_numbers_in_names_sort_as_numbers():
    assert in_order(sorted(NAMES)) == NAMES


def test_a_sample_depends_on_the_seed_and_not_on_the_streams_outside_it():
    sample = shuffled(NAMES, 0)[:10]
    assert shuffled(reversed([*sample, *sorted(set(NAMES) - set(sample))[:40]]), 0)[:10] == sample
    assert shuffled(NAMES, 1)[:10] != sample


def test_a_sample_falls_evenly_on_the_nodes():
    node_of = {name: node for node, share in enumerate(deal(NAMES, 4, 3)) for name in share}
    assert Counter(node_of[name] for name in shuffled(NAMES, 3)[:24]) == dict.fromkeys(range(4), 6)
