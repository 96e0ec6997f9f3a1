"""Builds the cheapest coin for two error rates. Not trusted: `Coin.certify` prices the result."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from mechanism.kernels.jit import kernel
from mechanism.privacy.coin import SCALE, Coin

_PRECISION = 2e-5


def build_coin(order: float, bound: int, miss_odds: Fraction, floor: float, step: int = 1) -> Coin:
    """A coin that calls an exact guess hard with probability near `floor`, and lets one that is
    off by more than `bound` pass with odds at most `miss_odds`."""
    size = bound // step + 2
    last = min(math.ceil(SCALE / (1 + miss_odds)), SCALE - 1)
    top, bottom = math.log(last / (SCALE - last)), math.log(floor / (1 - floor))
    # The descent in log-odds is nearly proportional to the root of κ, so a few secants find it.
    root = math.sqrt(order * (order - 1) / 2) * math.log(4 / floor) / size
    low, high = 0.0, math.inf
    reached = math.inf
    for _ in range(20):
        logits = _descend(top, size, order, root**2)
        # On a short table no κ reaches a low floor: the easy side limits each drop too.
        stalled = high == math.inf and reached - logits[0] < 0.2 * (logits[0] - bottom)
        if abs(logits[0] - bottom) < 2e-3 or (stalled and logits[0] - bottom > 0.5):
            break
        reached = logits[0]
        low, high = (root, high) if logits[0] > bottom else (low, root)
        guess = root * max(-bottom, 1) / max(-logits[0], 1)
        root = guess if low < guess < high else min((low + high) / 2, 2 * root)
    smaller = np.maximum(SCALE / (1 + np.exp(np.abs(logits))), 1)
    entries = [
        int(side) if logit < 0 else SCALE - int(side)
        for logit, side in zip(logits[:-1].tolist(), smaller[:-1].tolist(), strict=True)
    ]
    return Coin((*entries, last), step)


@kernel
def _descend(top: float, size: int, order: float, kappa: float) -> NDArray[np.float64]:
    """Log-odds from the last entry down, each the lowest that κ allows beside the one above."""
    logits = np.full(size, top)
    drop = 1.0
    for position in range(size - 2, -1, -1):
        upper = logits[position + 1]
        # The drop changes slowly, so gallop from the last one until it is bracketed, then bisect.
        rising = _allowed(upper, drop, order, kappa)
        low = high = drop
        factor = 1 + _PRECISION
        while low > 1e-30 and high < 64:
            low, high = (high, high * factor) if rising else (low / factor, low)
            if _allowed(upper, high if rising else low, order, kappa) != rising:
                break
            factor = min(factor**4, 2.0)
        while high > low * (1 + 2 * _PRECISION):
            middle = (low + high) / 2
            low, high = (middle, high) if _allowed(upper, middle, order, kappa) else (low, middle)
        drop = min(max(low, 1e-29), 32.0)
        logits[position] = max(upper - low, -40.0)
    return logits


@kernel
def _allowed(upper: float, drop: float, order: float, kappa: float) -> bool:
    y = 1 / (1 + math.exp(-upper))
    not_y = 1 / (1 + math.exp(upper))
    # ln((1 − x) / (1 − y)) and ln(x / y), for x at `drop` below y in log-odds.
    easy = -math.log1p(y * math.expm1(-drop))
    hard = easy - drop
    x, not_x = y * math.exp(hard), not_y * math.exp(easy)
    a = order - 1
    down = x * math.expm1(a * hard - kappa) + not_x * math.expm1(a * easy)
    up = y * math.expm1(-a * hard - kappa) + not_y * math.expm1(-a * easy)
    return down <= 0 and up <= 0
