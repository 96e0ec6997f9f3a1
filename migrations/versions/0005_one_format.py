"""Bring plans, answers, surveys and stored models to the one format that the server reads.

Nothing is read from a private table, and nothing is charged.
"""

import json
import math
from statistics import NormalDist
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"

_PLANS = sa.text("SELECT dataset_id, plan FROM definitions WHERE max_hard IS NOT NULL")
_SET_PLAN = sa.text("UPDATE definitions SET plan = :plan WHERE dataset_id = :dataset")
_SET_STDERRS = sa.text(
    """UPDATE answers
    SET stderr = CAST(:fixed AS double precision) + CAST(:slope AS double precision) * tolerance,
        unclipped = CASE WHEN kind <> 'easy' AND count > 0 AND count < :rows THEN count END
    WHERE dataset_id = :dataset AND kind = :kind AND stderr IS NULL"""
)
# A survey with no moments calibrated another model. Its draws are kept, under a key of their own.
_RETIRE_CALIBRATIONS = """UPDATE survey_rounds
    SET content = REPLACE(content, '"calibrations"', '"retired_calibrations"')
    WHERE dataset_id NOT IN (SELECT dataset_id FROM survey_rounds WHERE content LIKE '%"moments"%')
"""


def upgrade() -> None:
    connection = op.get_bind()
    for dataset, text in connection.execute(_PLANS).all():
        plan = json.loads(text) | {"format": 2}
        if plan["policy"]["mechanism"] == "median":
            plan.setdefault("wide", False)  # its hard answers stay one count, at a count's charge
        connection.execute(_SET_PLAN, {"dataset": dataset, "plan": json.dumps(plan)})
        for kind, (fixed, slope) in _stderrs(plan).items():
            values = {"dataset": dataset, "rows": plan["rows"], "fixed": fixed, "slope": slope}
            connection.execute(_SET_STDERRS, values | {"kind": kind})
    op.execute(_RETIRE_CALIBRATIONS)
    op.execute("ALTER TABLE checkpoints RENAME COLUMN halfspaces TO version")
    # Each model is fitted again from its dataset's releases, when it is next asked.
    op.execute("UPDATE checkpoints SET version = 0, content = NULL")


def _stderrs(plan: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """For each kind of answer, its standard error as `fixed + slope * tolerance`.

    The model behind an easy answer is gone, so its likely range becomes its guaranteed interval.
    """
    mechanism, miss = plan["policy"]["mechanism"], 1 - plan["policy"]["confidence"]
    if mechanism == "laplace":
        slope = math.sqrt(2) / -math.log(miss)
        return {"hard": (math.sqrt(2) * plan["scale"], 0), "direct": (slope / 2, slope)}
    if mechanism in ("gaussian", "median"):
        slope = 1 / NormalDist().inv_cdf(1 - miss / 2)
        easy = plan["bound"] * slope
        return {"easy": (easy, 0), "hard": (plan["sigma"], 0), "direct": (0, slope)}
    return {}
