"""Compiles the kernels ahead of the first dataset."""

from functools import cache

import numpy as np

from mechanism.domain import Column, Domain
from mechanism.kernels.bitsets import planes_of, sum_in
from mechanism.kernels.sparse import weighted_sums
from mechanism.marginals import Axis, Marginal, Measurement
from mechanism.model.median_estimator import MedianEstimator
from mechanism.model.selection import SurveyDesign
from mechanism.planning.planner import make_plan
from mechanism.policy import Policy
from mechanism.predicates import one_of
from mechanism.records import Halfspace, Round
from mechanism.tabulation import Tabulation


@cache
def compile_kernels() -> None:
    """Plan, fit and walk on made-up counts. Takes seconds the first time, then reads the cache."""
    make_plan(100_000, Policy(1, accuracy=0.01))
    domain = Domain((Column("made up", 2), Column("another", 2)))
    single = Marginal((Axis.whole(0, 2),))
    single.counts(domain.every_cell())
    survey = Round(1, {"marginals": [Measurement(single, 1.0, [50, 50]).to_json()]})
    design = SurveyDesign(1, 1.0, 100)
    estimator = MedianEstimator(domain, 100, design, [survey], wide=False)
    predicate = one_of(domain, 0, [0])
    model = estimator.model([Halfspace(predicate, 60, 58, 62)])
    model.guess(predicate)
    cells = model.estimate(Tabulation(predicate, single.axes))
    weighted_sums(np.arange(3), np.arange(2), np.ones(2), *cells)
    sum_in(np.ones(1, np.uint64), planes_of(np.ones(1, np.int64), 1))
