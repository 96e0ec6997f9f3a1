"""A purchase together with what the model knew. It sees released values only.

The estimates and their errors come from the model that has taken the purchase in. The guaranteed
intervals come from the bought noise alone.
"""

import numpy as np

from app.service.answering.purchases import Bought
from mechanism.estimates import Estimates, Reals, likely_factor, stderr_of, surprise
from mechanism.marginals import Counts
from mechanism.model.estimator import Model
from mechanism.privacy import loop
from mechanism.privacy.plan import Plan
from mechanism.tabulation import Checklist

NOT_COMBINED = (
    "the model has not yet taken this purchase in, so these are the bought counts alone; ask "
    "again, for nothing, to get the two combined"
)

# A model that has taken a cell in knows it about as well as the purchase does, or better.
_MOST_STDERR = 1.25


def cells(plan: Plan, bought: Bought, model: Model) -> Estimates:
    """The model's estimates of the bought cells.

    A model cannot follow every purchase: it holds its total fixed, for one. A cell that it knows
    less well than the purchase does, or misses by more than any noise, is given as it was bought.
    """
    modelled, drawn = model.estimate(bought.wanted), bought.estimates()
    noise = bought.sums(plan, Checklist.of_cells(bought.wanted)).stderr
    reach = noise * (surprise(len(bought.table.counts)) + 1)
    taken_in = modelled.stderr <= _MOST_STDERR * noise
    taken_in &= np.abs(modelled.values - drawn.values) <= reach
    return Estimates(
        np.where(taken_in, modelled.values, drawn.values),
        np.where(taken_in[:, None], modelled.deviations, drawn.deviations),
    )


def sums(plan: Plan, drawn: loop.Sums, checklist: Checklist, combined: Estimates) -> loop.Sums:
    """The `drawn` counts of a list, with their `combined` estimates in their place.

    Now and then the noise takes an interval clear of a good estimate. That interval is stretched
    to hold the estimate's likely range: a wider one is still guaranteed.
    """
    values, deviations = map(checklist.sums, combined)
    unclipped = np.where(drawn.stderr == 0, drawn.counts, _whole(values))
    counts = np.clip(unclipped, 0, plan.ceiling)
    outside = (counts < drawn.low) | (counts > drawn.high)
    margin = _whole(outside * likely_factor(plan.policy.confidence) * stderr_of(deviations))
    low = np.maximum(np.minimum(drawn.low, counts - margin), 0)
    high = np.minimum(np.maximum(drawn.high, counts + margin), plan.ceiling)
    return drawn._replace(counts=counts, low=low, high=high, unclipped=unclipped)


def _whole(numbers: Reals) -> Counts:
    return np.rint(np.clip(numbers, -(2**61), 2**61)).astype(np.int64)
