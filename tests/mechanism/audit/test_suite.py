"""The quick audit, seeded. Unseeded, a sound mechanism would fail an empirical check with chance
below 1% and an accuracy check with chance below 1e-4."""

import json

import numpy as np
import pytest
import typer
from scipy.stats import binom
from typer.testing import CliRunner

from app.cli.audit import audit
from app.cli.errors import Failure
from mechanism.audit import empirical, rates, suite
from mechanism.audit.faults import FixedThreshold, with_coin
from mechanism.audit.suite import QUICK, Check
from mechanism.policy import Policy
from mechanism.privacy.coin import SCALE
from mechanism.privacy.noise import SecureNoise
from tests.noise import SeededNoise


def real_ones(checks, faults):
    """The checks of the real mechanism, once it has held and all `faults` have been caught."""
    checks = list(checks)
    assert [check for check in checks if not check.passed] == []
    assert sum(check.fault for check in checks) == faults
    return [check for check in checks if not check.fault]


def test_exact():
    assert all(each.figure > each.limit / 10 for each in real_ones(suite.exact_checks(QUICK), 13))


def test_ledger():
    checks = real_ones(suite.ledger_checks(SeededNoise(), np.random.default_rng(0)), 14)
    assert min(check.figure for check in checks) > 0.999
    assert not any(check.note.startswith("0 selections") for check in checks)


@pytest.mark.slow
def test_empirical():
    real, *_ = real_ones(suite.empirical_checks(QUICK, SeededNoise()), 10)
    assert real.figure > 0, "the analyst no longer finds the leak that the promise allows"


@pytest.mark.slow
def test_empirical_sums():
    real, _ = real_ones(suite.empirical_sum_checks(QUICK, SeededNoise()), 7)
    assert real.figure > 0, "the analyst no longer finds the leak that the promise allows"


@pytest.mark.slow
def test_accuracy():
    checks = suite.accuracy_checks(QUICK, SeededNoise(), np.random.default_rng(0))
    loop, *_ = real_ones(checks, 3)
    assert loop.figure > loop.limit / 4, "the analyst no longer asks the worst query"


@pytest.mark.slow
def test_revisions():
    real_ones(suite.revision_checks(QUICK, SeededNoise()), 4)


def test_the_analyst_finds_the_steepest_part():
    plan = suite.audited_plan(2000, Policy(1, 1e-6, 0.2))
    slopes = np.diff(np.array(plan.coin.entries, float))
    assert slopes[empirical.steepest_error(plan, SeededNoise())] > 0.95 * slopes.max()
    edge = empirical.steepest_error(with_coin(FixedThreshold, plan), SeededNoise())
    assert plan.coin.entries[edge] <= SCALE / 2 < plan.coin.entries[edge + 1]


@pytest.mark.parametrize("rate", [0.003, 0.05, 0.5, 0.99])
def test_a_rate_escapes_its_bounds_no_more_often_than_the_risk(rate):
    hits = np.arange(2001)
    chances = binom.pmf(hits, 2000, rate)
    assert 0.001 < chances[rates.at_least(hits, 2000, 0.01) > rate].sum() <= 0.01
    assert 0.001 < chances[rates.at_most(hits, 2000, 0.01) < rate].sum() <= 0.01


HOLDS = Check("exact", "sound", 5e-7, 1e-6)
CAUGHT = Check("empirical", "loud", 2, 1, fault=True)


def run(monkeypatch, checks, *flags):
    def stand_in(effort, noise, rng):
        assert effort is (QUICK if "--quick" in flags else suite.LONG)
        assert type(noise) is SecureNoise
        return checks

    monkeypatch.setattr(suite, "checks", stand_in)
    cli = typer.Typer()
    cli.command()(audit)
    return CliRunner().invoke(cli, flags)


def test_the_command_prints_a_table_or_json(monkeypatch):
    table = run(monkeypatch, [HOLDS, CAUGHT])
    assert table.exit_code == 0
    assert all(text in table.stdout for text in ("5e-07", "holds", "planted: loud", "caught"))
    report = json.loads(run(monkeypatch, [HOLDS, CAUGHT], "--json", "--quick").stdout)
    assert report["passed"]
    assert report["checks"][1] == {**CAUGHT._asdict(), "passed": True}


@pytest.mark.parametrize(
    ("check", "words"),
    [
        (HOLDS._replace(figure=2e-6), "sound: BROKEN"),
        (HOLDS._replace(figure=float("nan")), "sound: BROKEN"),
        (CAUGHT._replace(figure=0.9), "loud: MISSED"),
    ],
)
def test_the_command_fails_on_a_broken_promise_or_a_missed_fault(monkeypatch, check, words):
    result = run(monkeypatch, [HOLDS, check], "--json")
    assert not json.loads(result.stdout, parse_constant=pytest.fail)["passed"]
    assert isinstance(result.exception, Failure)
    assert words in str(result.exception)
