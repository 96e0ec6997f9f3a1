import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.ess import agreement, effective_size, size_if_independent

DRAWS = 20_000


def autoregressive(correlation, chains=1, seed=0):
    """20 stationary AR(1) quantities of variance 1, each worth (1 − r)/(1 + r) of its draws."""
    shocks = np.random.default_rng(seed).normal(size=(DRAWS + 500, chains, 20))
    return lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], shocks, axis=0)[500:]


# One estimate is off by about 10% at most (at r = 0.9), so a mean of 20 is off by 2.3% and its
# bias is about 2%: a right estimator misses 15% with a chance below 1e-6. One that ignored the
# correlation, or summed it on one side only, would be off by half or more.
@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
@pytest.mark.parametrize("chains", [1, 4])
def test_the_size_of_autoregressive_chains_is_the_known_one(correlation, chains):
    values = autoregressive(correlation, chains)
    known = chains * DRAWS * (1 - correlation) / (1 + correlation)
    assert effective_size(values).mean() == pytest.approx(known, rel=0.15)
    assert size_if_independent(values).mean() == pytest.approx(known, rel=0.15)


def test_copies_of_a_chain_add_nothing():
    one = autoregressive(0.5)
    copies = np.repeat(one, 3, axis=1)
    assert effective_size(copies) == pytest.approx(effective_size(one))
    assert size_if_independent(copies) == pytest.approx(3 * effective_size(one))


def test_chains_that_never_meet_or_never_move_are_worth_next_to_nothing():
    apart = autoregressive(0, chains=4) + 10 * np.arange(4)[:, None]
    assert effective_size(apart).max() < 8
    assert (effective_size(np.ones((100, 2, 3))) == 1).all()


# 40 nearly normal scores: equal laws pass 5 with a chance of about 3e-5.
def test_agreement_tells_a_shifted_or_stretched_sampler_from_a_right_one():
    reference, other = autoregressive(0.5, chains=4), autoregressive(0.8, seed=1)
    same = agreement(other, reference)
    assert max(same.mean_z, same.spread_z) < 5
    assert agreement(other + 0.15, reference).mean_z > 5
    stretched = agreement(other * 1.1, reference)
    assert stretched.spread_z > 5 and stretched.least_spread_ratio > 1
