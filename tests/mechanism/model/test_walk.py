from dataclasses import replace

import numba
import numpy as np
import pytest

from mechanism.kernels.bitsets import BitIndex, packed
from mechanism.model import centre, walk
from mechanism.model.polytope import Polytope
from mechanism.model.resampling import chain_shares, resample
from mechanism.model.walk import Walk, running_means
from mechanism.predicates import between
from tests.tables import domain_of

SMALL = {
    "simplex": (np.zeros((0, 4), bool), [], []),
    "one slab": ([[1, 1, 0, 0, 0]], [0.5], [0.8]),
    "crossing slabs": (
        [[1, 1, 1, 0, 0, 0], [0, 1, 0, 1, 0, 0], [1, 0, 0, 1, 1, 0]],
        [0.2, 0.4, 0.3],
        [0.45, 0.7, 0.6],
    ),
    "slabs in two words": ([[1, 0, 0]] * 64 + [[0, 1, 0]], [0.1] * 64 + [0.4], [0.5] * 64 + [0.7]),
}


def polytope_of(members, low, high):
    members = np.array(members, bool)
    return Polytope.of(members.shape[1], packed(members), np.array(low), np.array(high))


def moments(points):
    return np.concatenate([points, points**2], axis=-1)


def largest_z(polytope, members, low, high):
    """The walk against rejection sampling, on the first two moments of every coordinate."""
    rng = np.random.default_rng(5)
    members = np.array(members, float)
    points = rng.dirichlet(np.ones(members.shape[1]), 400_000)
    inside = points @ members.T
    exact = moments(points[((inside >= low) & (inside <= high)).all(axis=1)])
    means = []
    for _ in range(40):
        chains = Walk(polytope, rng)
        chains.advance(50)
        seen = []
        for _ in range(100):
            chains.advance(2)
            seen.append(chains.weights.T / members.shape[1])
        means.append(moments(np.concatenate(seen)).mean(axis=0))
    error = np.hypot(np.std(means, axis=0, ddof=1) / 40**0.5, exact.std(axis=0) / len(exact) ** 0.5)
    return np.abs((np.mean(means, axis=0) - exact.mean(axis=0)) / error).max()


# At most 12 comparisons a case, each a t statistic on 39 or more degrees of freedom: a right walk
# exceeds 5 with probability below 2e-4 a case.
@pytest.mark.parametrize("case", SMALL.values(), ids=SMALL)
def test_the_walk_agrees_with_rejection_sampling(case):
    assert largest_z(polytope_of(*case), *case) < 5


def test_that_comparison_rejects_a_walk_whose_slab_is_slightly_off():
    case = SMALL["one slab"]
    polytope = polytope_of(*case)
    assert largest_z(replace(polytope, low=polytope.low * 0.95), *case) > 5


def test_chains_draw_independent_moves():
    # Under independence each of 120 correlations has sd 0.01: 0.06 is passed with chance 2e-7.
    chains = Walk(polytope_of(np.zeros((0, 2)), [], []), np.random.default_rng(0))
    seen = []
    for _ in range(10_000):
        chains.advance()
        seen.append(chains.weights[0].copy())
    assert np.abs(np.corrcoef(np.array(seen).T) - np.eye(16)).max() < 0.06


@pytest.mark.parametrize("seed", range(12))
def test_the_polytope_is_never_empty_whatever_the_answers(seed):
    rng = np.random.default_rng(seed)
    records, slabs = int(rng.integers(2, 400)), int(rng.integers(1, 150))
    members = rng.random((slabs, records)) < rng.choice([0, 0.01, 0.3, 1], (slabs, 1))
    members[-1] = members[0]
    answers, width = rng.choice([0, 0.2, 0.9, 1], slabs), rng.choice([0, 1e-5, 0.01])
    polytope = polytope_of(members, answers - width, answers + width)
    inside = members @ polytope.centre
    assert (polytope.centre > 0).all()
    assert ((polytope.low < inside) & (inside < polytope.high)).all()
    means = running_means(polytope, 20, rng).astype(float)
    assert (means >= 0).all()
    assert means.sum(axis=0) == pytest.approx(records, rel=1e-4)
    assert (members @ means >= polytope.low[:, None] - 1e-4 * records).all()
    assert (members @ means <= polytope.high[:, None] + 1e-4 * records).all()


def test_a_record_in_two_heavy_slabs_does_not_take_their_weight(monkeypatch):
    members = np.zeros((2, 5000), bool)
    members[0, :250] = members[1, 249:500] = True
    case = members, [0.39, 0.39], [0.41, 0.41]
    assert polytope_of(*case).centre[249] < 50
    monkeypatch.setattr(centre, "_HEAVY", 1e4)
    assert polytope_of(*case).centre[249] > 200


def test_slabs_that_agree_are_not_widened():
    rng = np.random.default_rng(1)
    members = rng.random((80, 2000)) < 0.3
    answers = members @ rng.dirichlet(np.full(2000, 0.3))
    polytope = polytope_of(members, answers - 0.002, answers + 0.002)
    assert polytope.high - polytope.low == pytest.approx(0.004 * 2000)


def test_each_chain_gives_its_own_share():
    domain = domain_of(1000)
    index, weights = BitIndex(domain, domain.every_cell()), walk.lanes(1000)
    weights[:] = np.random.default_rng(2).exponential(size=weights.shape) ** 4
    totals = weights.sum(axis=0, dtype=np.float64)
    for last in (0, 63, 300, 900, 999):
        shares = chain_shares(index.match(between(domain, 0, 0, last)), weights, totals)
        assert shares == pytest.approx(weights[: last + 1].sum(axis=0) / totals, abs=2e-6)


def test_a_synthetic_table_follows_the_weights():
    drawn = resample(np.array([[0, 1, 2]]), np.array([1.0, 0, 3]), 1000, np.random.default_rng(0))
    assert np.bincount(drawn[0]).tolist() == [250, 0, 750]


def test_the_lanes_compile_to_vector_operations():
    chains = Walk(polytope_of(*SMALL["one slab"]), np.random.default_rng(0))
    chains.advance()
    # A kernel that came from the disk cache cannot be inspected, so compile it afresh.
    fresh = numba.njit(error_model="numpy")(walk._sweep.py_func)
    fresh.compile(walk._sweep.signatures[0])
    code = fresh.inspect_llvm(fresh.signatures[0])
    assert "fadd <16 x float>" in code
    assert "fadd float" not in code
