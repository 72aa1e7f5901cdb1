import itertools
from collections import Counter
from math import comb

import numpy as np
import pytest

from fedmon.core.errors import InputError
from fedmon.detect import characterize, choose_crowd, choose_radius
from fedmon.detect.fleet.motions import Work, dense_motions

# The paper draws its figures without coordinates. These give the motions that its text lists, at 2r = 10.
FIGURE_1 = [(10, 0), (9, 0), (8, 0), (1, 0), (15, 0), (17, 0)]
FIGURE_2 = [(0, 0), (5, 0), (7, 0), (13, 0), *[(40 + i, 40) for i in range(5)], (80, 0)]
FIGURE_3 = [(0, 0), (5, 0), (6, 0), (7, 0), (13, 0)]
FIGURE_4A = [(0, 0), (7, 0), (1, 0), (8, 0), (16, 0)]
FIGURE_4B = [*FIGURE_4A, (24, 0), (25, 0)]
FIGURE_5 = [(0, 8), (0, 9), (8, 16), (9, 16), (16, 8), (16, 9), (8, 0), (9, 0)]


def judge(points, crowd, **options):
    before, after = np.hsplit(np.array(points, float), 2)
    return characterize(before, after, 5, crowd, **options)


def motions(points, crowd):
    found = dense_motions(np.array(points, float), np.ones(len(points), int), 10, crowd, Work(10**6))
    return [(motion + 1).tolist() for motion in found]


def scopes(verdicts):
    return "".join(verdict.scope[0] for verdict in verdicts)


def by_definition(points, crowd):
    """Definitions 6 to 8, read literally: try every partition into consistent motions."""
    nodes = range(len(points))
    subsets = (frozenset(s) for size in nodes for s in itertools.combinations(nodes, size + 1))
    consistent = {subset for subset in subsets if np.ptp(points[list(subset)], axis=0).max() <= 10}

    def partitions(left):
        if not left:
            yield []
            return
        for block in consistent:
            if min(left) in block and block <= left:
                yield from ([block, *rest] for rest in partitions(left - block))

    seen = [set() for _ in nodes]
    for partition in partitions(frozenset(nodes)):
        sparse = frozenset().union(*(block for block in partition if len(block) <= crowd))
        loose = [motion for motion in consistent if motion <= sparse]
        c1 = all(len(motion) <= crowd for motion in loose)
        c2 = not any(block | m in consistent for block in partition if len(block) > crowd for m in loose)
        if c1 and c2:
            for node in nodes:
                seen[node].add("i" if node in sparse else "m")
    return "".join("u" if len(kinds) == 2 else kinds.pop() for kinds in seen)


def test_figure_1_has_two_maximal_sets():
    assert motions(FIGURE_1, 0) == [[1, 2, 3, 4], [1, 2, 3, 5, 6]]


def test_figure_2_has_one_massive_anomaly_in_either_partition():
    assert motions(FIGURE_2, 0) == [[1, 2, 3], [2, 3, 4], [5, 6, 7, 8, 9], [10]]
    assert scopes(judge(FIGURE_2, 3)) == "iiiimmmmmi"


def test_figure_3_leaves_both_ends_unresolved():
    assert motions(FIGURE_3, 3) == [[1, 2, 3, 4], [2, 3, 4, 5]]
    verdicts = judge(FIGURE_3, 3)
    assert scopes(verdicts) == "ummmu"
    assert verdicts[0].reason == "corollary 8"


def test_figure_4_settles_device_4_by_the_cheap_condition():
    assert motions(FIGURE_4A, 2) == [[1, 2, 3, 4], [2, 4, 5]]
    assert motions(FIGURE_4B, 2) == [[1, 2, 3, 4], [2, 4, 5], [5, 6, 7]]
    for figure in (FIGURE_4A, FIGURE_4B):
        assert judge(figure, 2)[3].reason == "theorem 6"


def test_figure_5_needs_the_exact_condition():
    assert motions(FIGURE_5, 3) == [[1, 2, 3, 4], [1, 2, 7, 8], [3, 4, 5, 6], [5, 6, 7, 8]]
    assert {(v.scope, v.reason) for v in judge(FIGURE_5, 3)} == {("massive", "theorem 7")}
    assert {(v.scope, v.reason) for v in judge(FIGURE_5, 3, exact=False)} == {("unresolved", "undecided")}


def test_small_random_cases_agree_with_the_definition():
    random, reasons = np.random.default_rng(0), Counter()
    for _ in range(400):
        dimensions, crowd = random.integers(1, 4), random.integers(1, 4)
        points = random.integers(0, [0, 7, 5, 4][dimensions], (random.integers(4, 9), 2 * dimensions)) * 3.5
        if random.random() < 0.2:
            points = np.array(FIGURE_5) + random.integers(-2, 3, (8, 2))
        verdicts, truth = judge(points, crowd), by_definition(points, crowd)
        assert scopes(verdicts) == truth, (points, crowd)
        reasons.update(verdict.reason for verdict in verdicts)
        for limit in (0, 60):
            for verdict, scope in zip(judge(points, crowd, work_limit=limit), truth, strict=True):
                assert verdict.reason == "undecided" or verdict.scope[0] == scope
    assert all(reasons[name] > 20 for name in ("theorem 5", "theorem 6", "theorem 7", "corollary 8"))


def test_the_work_limit_ends_a_hopeless_case():
    cloud = np.random.default_rng(0).uniform(0, 14, (400, 8))
    assert {verdict.reason for verdict in judge(cloud, 3, work_limit=10_000)} == {"undecided"}


def test_tau_is_the_smallest_that_the_papers_sum_allows():
    def exceeded(crowd, n=200, q=0.3, b=0.05):
        return 1 - sum(
            comb(m, k) * b**k * (1 - b) ** (m - k) * comb(n - 1, m) * q**m * (1 - q) ** (n - 1 - m)
            for m in range(n)
            for k in range(min(crowd, m) + 1)
        )

    crowd = choose_crowd(200, 0.3, 0.05, risk=1e-4)
    assert exceeded(crowd) < 1e-4 <= exceeded(crowd - 1)


def test_the_papers_settings_follow_from_its_rule():
    assert choose_crowd(1000, (4 * 0.03) ** 2, 0.005, risk=1e-6 * 2) == 3
    assert choose_radius(1000, 2, 3, 0.005, risk=1e-6) == pytest.approx(0.03, abs=0.001)


@pytest.mark.parametrize(
    "arguments", [([1, 2], [1]), ([np.nan], [1]), ([1], [1], -0.1), ([1], [1], 0.1, 0), (1, 1)]
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError):
        characterize(*arguments)


def test_no_nodes_give_no_verdicts():
    assert characterize([], []) == []
