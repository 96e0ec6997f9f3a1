"""A calibration's sums of errors, and how far one row can move them.

Whoever built the probes is not trusted: the bound is worked out here, from the same arrays.
"""

import numpy as np

from mechanism.calibration import Calibration, Probe
from mechanism.marginals import Counts
from mechanism.privacy.table import PrivateTable

# Capping a sum, to fit OpenDP's integers, moves no two values of it further apart.
_LARGEST = 2**62


def squared_shift(calibration: Calibration) -> int:
    """A bound on the squared length of the change in the sums, when one row is replaced.

    In each probe the row leaves one cell and enters one, and each of the two moves one sum by at
    most the cell's coefficient. That bounds each sum's change, and all the changes added up. The
    longest vector within both bounds gives all that it can to the sums that can move furthest.
    """
    each, together = [0] * len(calibration.predicted), 0
    for probe in calibration.probes:
        _require_sound(probe, len(each))
        largest = np.zeros(len(each), np.int64)
        np.maximum.at(largest, probe.sums[probe.statistics], np.abs(probe.coefficients))
        each = [moved + 2 * more for moved, more in zip(each, largest.tolist(), strict=True)]
        together += 2 * int(largest.max())
    squared = 0
    for most in sorted(each, reverse=True):
        squared += min(most, together) ** 2
        together -= min(most, together)
    return max(squared, 1)


def error_sums(table: PrivateTable, calibration: Calibration) -> list[int]:
    """The private sums, exactly."""
    totals = [0] * len(calibration.predicted)
    for probe in calibration.probes:
        _require_sound(probe, len(totals))
        counts = table.tabulate(probe.tabulation)
        most = int(counts.sum()) * _size(probe.coefficients)
        integers = np.int64 if most + len(probe.guesses) * _size(probe.guesses) < 2**63 else object
        errors = -probe.guesses.astype(integers)
        np.add.at(errors, probe.statistics, counts.astype(integers) * probe.coefficients)
        sums = np.zeros(len(totals), integers)
        np.add.at(sums, probe.sums, np.abs(errors))
        totals = [total + more for total, more in zip(totals, sums.tolist(), strict=True)]
    return [min(total, _LARGEST) for total in totals]


def _require_sound(probe: Probe, sums: int) -> None:
    arrays = probe.statistics, probe.coefficients, probe.guesses, probe.sums
    if any(each.dtype != np.int64 or each.ndim != 1 for each in arrays):
        raise ValueError("a probe's arrays must be flat, and of 64-bit integers")
    if not len(probe.statistics) == len(probe.coefficients) == probe.tabulation.size:
        raise ValueError("a probe needs a statistic and a coefficient for each cell")
    if len(probe.sums) != len(probe.guesses) or not _indexes(probe.statistics, len(probe.sums)):
        raise ValueError("a probe needs a guess and a sum for each statistic")
    if not _indexes(probe.sums, sums):
        raise ValueError("a probe names a sum that its calibration does not have")
    if _size(probe.coefficients) > _LARGEST:
        raise ValueError("a probe's coefficients must be at most 2^62 in size")


def _indexes(positions: Counts, length: int) -> bool:
    return bool(0 <= positions.min() <= positions.max() < length)


def _size(values: Counts) -> int:
    return max(int(values.max()), -int(values.min()))
