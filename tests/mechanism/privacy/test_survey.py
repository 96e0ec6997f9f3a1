"""Reservations for the survey's rounds, and the calibration's sums."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from mechanism.calibration import Calibration, Probe
from mechanism.errors import BudgetExhaustedError
from mechanism.marginals import Axis, Marginal, Questionnaire, Selection
from mechanism.privacy import loop, probes, survey
from mechanism.privacy.budget import WHOLE
from mechanism.privacy.table import PrivateTable
from mechanism.records import Round, Tally
from mechanism.tabulation import Tabulation
from tests.mechanism.privacy.support import TABLE, Silent, plan_of
from tests.noise import SeededNoise
from tests.tables import domain_of

SMALL = domain_of(2, 3)


def reservations_of(plan, shares, lost):
    """Each round's reservation, when round k is abandoned `lost[k]` times; and the total."""
    charges = [int(plan.design.charge * share) for share in shares]
    spent, reserved = 0, []
    for number, charge in enumerate(charges):
        later = sum(charges[number + 1 :])
        questions = Questionnaire([Marginal((Axis.whole(0, 3),))], [1], charge, later=later)
        for _ in range(lost[number] + 1):
            before = Tally(spent)
            spent += (amount := loop.survey_reservation(plan, questions, before))
        released = loop.survey(plan, TABLE, questions, before, Silent(), amount)
        assert released.charge == amount
        assert amount or released == Round(0, {"marginals": []})
        reserved.append(amount / plan.design.charge)
    return reserved, spent


def test_after_an_abandoned_round_the_rest_shrink_alike():
    plan, shares = plan_of(), [0.25, 0.25, 0.5]
    assert reservations_of(plan, shares, [0, 0, 0])[0] == pytest.approx(shares)
    assert reservations_of(plan, shares, [0, 1, 0])[0] == pytest.approx([1 / 4, 1 / 6, 1 / 3])
    assert reservations_of(plan, shares, [0, 0, 1])[0][2] == 0
    reserved, spent = reservations_of(plan, shares, [1000, 0, 0])
    assert reserved[0] == 0
    assert spent <= plan.design.charge
    with pytest.raises(BudgetExhaustedError):
        loop.survey_reservation(plan, Questionnaire([], [], 1), Tally(WHOLE))


@pytest.mark.parametrize(("picks", "winners"), [(2, [(0, 1), (0, 2)]), (4, [(0, 1, 2)])])
def test_a_winners_rivals_stand_aside_while_there_are_others(picks, winners):
    """The model is most wrong on (0, 1), then on (0, 1, 2), and then on the other pairs."""
    table = PrivateTable(domain_of(2, 2, 2), np.zeros((3, 10), np.uint16))
    chosen = (0, 1), (0, 1, 2), (0, 2), (1, 2)
    marginals = [Marginal(tuple(Axis.whole(at, 2) for at in each)) for each in chosen]
    expected = [np.full(each.size, 10**5 // 3**k) for k, each in enumerate(marginals)]
    selection = Selection(expected, [0 * each for each in expected], picks, 0.5)
    asked = Questionnaire(marginals, [1] * 4, WHOLE // 2, selection)
    released = survey.draw(table, asked, plan_of().budget, SeededNoise()).content["marginals"]
    found = [tuple(column for column, _ in each["axes"]) for each in released]
    assert found[-len(winners) :] == winners and len(set(found)) == picks


def random_calibration(rng, top):
    def probe():
        axes = [Axis.whole(c, SMALL.shape[c]) for c in range(2) if rng.random() < 0.7]
        tabulation, statistics = Tabulation(axes=tuple(axes)), int(rng.integers(1, 4))
        return Probe(
            tabulation,
            rng.integers(statistics, size=tabulation.size),
            rng.integers(-3, 4, size=tabulation.size),
            rng.integers(-top, top, size=statistics),
            rng.integers(3, size=statistics),
        )

    return Calibration([probe() for _ in range(rng.integers(1, 4))], [1.0] * 3)


def slow_sums(calibration, table):
    totals = [0] * 3
    for probe in calibration.probes:
        errors = [-guess for guess in probe.guesses.tolist()]
        for cell, count in enumerate(table.tabulate(probe.tabulation).tolist()):
            errors[probe.statistics[cell]] += count * int(probe.coefficients[cell])
        for error, number in zip(errors, probe.sums, strict=True):
            totals[number] += abs(error)
    return [min(total, 2**62) for total in totals]


@pytest.mark.parametrize("top", [4, 2**59])
def test_the_sums_are_exact_and_no_neighbour_moves_them_past_the_bound(top):
    rng, reached = np.random.default_rng(0), 0
    for _ in range(25):
        calibration, counts = random_calibration(rng, 8 * top), rng.integers(top, size=6)
        tables = [
            PrivateTable(SMALL, SMALL.every_cell(), counts + more) for more in np.eye(6, dtype=int)
        ]
        sums = [probes.error_sums(table, calibration) for table in tables]
        assert sums[0] == slow_sums(calibration, tables[0])
        moved = max(np.sum((np.array(a, object) - b) ** 2) for a, b in product(sums, sums))
        assert moved <= probes.squared_shift(calibration)
        reached = max(reached, moved / probes.squared_shift(calibration))
    assert reached > 0.6


def cell_probe(number=0):
    tabulation = Tabulation(axes=(Axis.whole(0, 3),))
    return Probe(tabulation, np.arange(3), np.ones(3, int), np.zeros(3, int), np.full(3, number))


def test_a_round_is_priced_from_its_probes():
    plan, noise = plan_of(), Silent()
    apart = Calibration([cell_probe(number % 2) for number in range(200)], [5, 6])
    questions = Questionnaire([], [], WHOLE // 50, calibrations=[apart, Calibration([], [0])])
    released = loop.survey(plan, TABLE, questions, Tally(), noise)
    first, _ = released.content["calibrations"]
    assert first == {
        "sums": [100 * TABLE.rows] * 2,
        "sigma": noise.drawn[0][1],
        "predicted": [5, 6],
        "systematic": [],
    }
    assert 2 * 200**2 / (2 * first["sigma"] ** 2) == pytest.approx(plan.budget.total / 100)


@pytest.mark.parametrize(
    "change",
    [
        {"statistics": np.array([0, 1, -1])},
        {"statistics": np.array([0, 1, 3])},
        {"coefficients": np.ones(3)},
        {"coefficients": np.ones(1, int)},
        {"coefficients": np.full(3, -(2**63))},
        {"guesses": np.zeros(3)},
        {"sums": np.ones(3, int)},
    ],
)
def test_an_unsound_probe_is_refused_before_any_read(change):
    calibration = Calibration([cell_probe(), replace(cell_probe(), **change)], [1])
    with pytest.raises(ValueError, match="probe"):
        survey.draw(None, Questionnaire([], [], 99, None, [calibration]), plan_of().budget, None)
