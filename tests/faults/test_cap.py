"""Two servers race for the last of a population's cap, and are killed on the way."""

import random
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
import pytest
import sqlalchemy as sa

from tests.app.harness import ROWS, csv, eventually

POPULATION = "/v1/populations/default"


class Race:
    """Each heat raises the cap by one dataset's epsilon, and offers it two."""

    def __init__(self, cluster):
        self.cluster, self.heats = cluster, 0
        self.servers = [cluster.start(), cluster.start()]

    def start(self, pool):
        self.heats += 1
        self.servers[0].admin.ok("PUT", POPULATION, {"max_epsilon": 4 * self.heats})
        self.paths = [
            self.servers[0].declare(f"{x}{self.heats}", mechanism="gaussian") for x in "ab"
        ]
        return [
            pool.submit(self.upload, *pair) for pair in zip(self.servers, self.paths, strict=True)
        ]

    def upload(self, server, path):
        with suppress(httpx.TransportError):
            content = csv(random.Random(path).sample(ROWS, 8000))
            return server.admin.put(f"{path}/data", content=content).status_code

    def settle(self, statuses):
        """Exactly the datasets with rows count, whatever the kills left. Whether one won."""
        for server in self.servers:
            server.stop()
        self.servers = [self.cluster.start(), self.cluster.start()]
        admin = self.servers[0].admin
        taken = [admin.view(path)["status"] != "awaiting_data" for path in self.paths]
        assert sum(taken) <= 1
        for status, has_rows in zip(statuses, taken, strict=True):
            assert status in (None, 202 if has_rows else 409)
        assert admin.ok("GET", POPULATION)["epsilon"] == 4 * (self.heats - 1 + sum(taken))
        spare = self.paths[taken.index(False)]
        assert self.upload(self.servers[1], spare) == (409 if any(taken) else 202)
        counted = {each["id"] for each in admin.ok("GET", POPULATION)["datasets"]}
        assert len(counted) == self.heats
        eventually(lambda: self.with_rows() == counted)
        return any(taken)

    def with_rows(self):
        with self.cluster.engine.connect() as connection:
            return set(connection.scalars(sa.text("SELECT dataset_id FROM private_parts")))


def test_the_last_of_a_cap_passes_to_the_rival_of_a_server_that_dies_holding_it(cluster):
    race = Race(cluster)
    with ThreadPoolExecutor() as pool:
        with cluster.holding("admitted") as admitted:
            with cluster.holding("stored") as stored:
                sent = race.start(pool)
                stored(2)
            (holder,) = admitted()
            next(server for server in race.servers if server.pid == holder).stop()
        statuses = [future.result() for future in sent]
    assert set(statuses) == {None, 202} and race.settle(statuses)


@pytest.mark.slow
def test_kills_at_random_points_of_two_uploads_never_pass_the_cap(cluster):
    rng, race, outcomes = random.Random(cluster.engine.name), Race(cluster), set()
    cluster.steer("trap-upload", -1)
    race.servers[0].load(mechanism="gaussian")
    race.heats = 1
    steps = cluster.journal("measured", phase="upload")[0]["steps"]
    for heat in range(16):
        # In the first heat both die before the commit, and in the second neither does.
        early, late = [(0.5, 0.6), (1.1, 1.2)][heat] if heat < 2 else (0.5, 1.1)
        for server in race.servers:
            cluster.steer(f"trap-upload-{server.pid}", int(steps * rng.uniform(early, late)))
        with ThreadPoolExecutor() as pool:
            statuses = [future.result() for future in race.start(pool)]
        outcomes.add(race.settle(statuses))
    assert outcomes == {False, True}
