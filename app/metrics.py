"""Prometheus metrics. Labels hold routes, kinds and datasets' names, never a request's text."""

import os
from collections import Counter as Tally
from collections.abc import Iterable, Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, Metric, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.multiprocess import MultiProcessCollector
from prometheus_client.registry import Collector

from app.service.answering.request import Reply
from app.service.core import Service
from app.service.datasets import views
from app.storage.datasets import State

_SECONDS = (0.002, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60)
_GAUGES = {
    "budget_spent": "Share of the budget that is spent.",
    "hard_queries": "Hard queries so far, forfeits included.",
    "answered": "Easy, hard and direct counts so far.",
}


class Metrics:
    def __init__(self) -> None:
        registry = self._registry = CollectorRegistry()
        requests = Counter(
            "halfspace_requests", "Requests.", ["method", "route", "status"], registry=registry
        )
        seconds = Histogram(
            "halfspace_request_seconds", "Time.", ["route"], buckets=_SECONDS, registry=registry
        )
        answers = Counter(
            "halfspace_answers", "Answers sent, each group apart.", ["kind"], registry=registry
        )
        self._requests, self._seconds = cache(requests.labels), cache(seconds.labels)
        self._answers = cache(answers.labels)

    def count_request(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests(method, route, status).inc()
        self._seconds(route).observe(seconds)

    def count_answers(self, replies: Iterable[Reply]) -> None:
        kinds = Tally(
            part.get("kind", "refused")
            for reply in replies
            for part in (reply.get("groups", [reply]) if isinstance(reply, dict) else [{}])
        )
        for kind, count in kinds.items():
            self._answers(kind).inc(count)

    def render(self, service: Service) -> bytes:
        counted = self._registry
        if os.environ.get("PROMETHEUS_MULTIPROC_DIR"):
            counted = CollectorRegistry()
            MultiProcessCollector(counted)  # type: ignore[no-untyped-call]
        return generate_latest(counted) + generate_latest(_Datasets(views.states(service)))


class _Datasets(Collector):
    """Read from the database, so every server reports the same."""

    def __init__(self, states: list[State]) -> None:
        self._states = states

    def collect(self) -> Iterator[Metric]:
        status = GaugeMetricFamily(
            "halfspace_dataset_status", "1 for its status.", labels=["dataset", "status"]
        )
        gauges = [
            GaugeMetricFamily(f"halfspace_dataset_{name}", meaning, labels=["dataset"])
            for name, meaning in _GAUGES.items()
        ]
        for state in self._states:
            status.add_metric([state.name, state.status], 1)
            values = views.budget_view(state)["spent"], state.hard, state.answered
            for gauge, value in zip(gauges, values, strict=True):
                gauge.add_metric([state.name], value)
        yield from (status, *gauges)
