"""How often, and how many at once, one token may ask. Used on the event loop alone."""

import time
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from app.service.errors import ServiceError


@dataclass
class _Bucket:
    allowance: float
    filled_at: float
    running: int = 0


class Throttle:
    """A token bucket that holds one second's worth. Only valid tokens get one."""

    def __init__(
        self, per_second: float, at_once: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._rate, self._burst, self._at_once = per_second, max(per_second, 1), at_once
        self._clock = clock
        self._buckets: dict[Hashable, _Bucket] = {}

    @contextmanager
    def admit(self, caller: Hashable) -> Iterator[None]:
        now = self._clock()
        if (bucket := self._buckets.get(caller)) is None:
            bucket = self._buckets[caller] = _Bucket(self._burst, now)
        earned = (now - bucket.filled_at) * self._rate
        bucket.allowance, bucket.filled_at = min(bucket.allowance + earned, self._burst), now
        if bucket.allowance < 1:
            raise _limited(f"{self._rate:g} requests a second")
        if bucket.running >= self._at_once:
            raise _limited(f"{self._at_once} requests at once")
        bucket.allowance -= 1
        bucket.running += 1
        try:
            yield
        finally:
            bucket.running -= 1


def _limited(limit: str) -> ServiceError:
    detail = f"a token may make {limit}; slow down, or send queries in batches"
    return ServiceError("rate_limited", detail)
