"""Concurrent look-ups by key share one query."""

import asyncio
import contextvars
from collections.abc import Awaitable, Callable, Collection, Hashable, Mapping
from typing import Generic, TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


class Lookup(Generic[K, V]):
    """A key joins only a query that has yet to begin, so it sees all that was committed before."""

    def __init__(self, find_all: Callable[[Collection[K]], Awaitable[Mapping[K, V]]]) -> None:
        self._find_all, self._one_at_a_time = find_all, asyncio.Lock()
        self._keys: set[K] = set()
        self._next: asyncio.Task[Mapping[K, V]] | None = None

    async def __call__(self, key: K) -> V | None:
        self._keys.add(key)
        if self._next is None:
            self._next = asyncio.create_task(self._query(), context=contextvars.Context())
        return (await asyncio.shield(self._next)).get(key)

    async def _query(self) -> Mapping[K, V]:
        async with self._one_at_a_time:
            keys, self._keys, self._next = self._keys, set(), None
            return await self._find_all(keys)
