"""The benchmarks ask what they claim to ask, and know the true answers."""

import gzip
from itertools import islice

import numpy as np
import pytest

from app.ingest import read_table
from app.schema import Schema
from benchmarks import rivals
from benchmarks.datasets import csv_path, load
from benchmarks.peers.samplers import equalities, inequalities
from benchmarks.polytopes import make_case
from benchmarks.queries import workload
from benchmarks.tables import households, multiplied, write_csv
from mechanism.privacy.table import PrivateTable


@pytest.fixture(scope="module")
def census(pytestconfig):
    schema, codes = load(pytestconfig.rootpath / "app" / "demo", "census")
    return schema, np.random.default_rng(0).choice(codes, 5001, axis=1)


def test_true_counts_match_the_private_table_with_bins_and_nulls():
    columns = [
        {"name": "a", "type": "integer", "edges": [-5, 0, 10, 50], "nullable": True},
        {"name": "b", "type": "category", "values": ["x", "O'Hare", "z"], "nullable": True},
        {"name": "c", "type": "integer", "min": 0, "max": 99},
        {"name": "d", "type": "boolean"},
    ]
    schema = Schema.model_validate({"columns": columns})
    codes = np.random.default_rng(0).integers(schema.domain.shape, size=(1001, 4)).T
    table = PrivateTable(schema.domain, codes)
    for query in islice(workload(schema, codes), 200):
        assert query.truth == table.count(query.predicate)


def test_sqlite_reads_the_workload_as_it_is_meant(census, tmp_path, monkeypatch):
    schema, codes = census
    write_csv(schema, codes, tmp_path / "plain.csv")
    path = csv_path(tmp_path, "census")
    path.write_bytes(gzip.compress((tmp_path / "plain.csv").read_bytes(), 1))
    monkeypatch.setattr(rivals, "_PEERS", {"absent": ("halfspace-no-such-peer",)})
    queries = list(islice(workload(schema, codes), 100))
    results = rivals.measure(schema, path, queries, seconds=1)
    assert results["SQLite, not private"]["worst_error"] == 0
    assert results["absent"] == {"skipped": "halfspace-no-such-peer is not installed"}


def test_households_have_forty_related_columns_and_survive_a_file(census, tmp_path):
    schema, codes = households(*census)
    assert codes.shape == (40, 5001)
    ages = codes[[schema.domain.index("age_1"), schema.domain.index("age_2")]]
    assert np.corrcoef(ages)[0, 1] > 0.7
    write_csv(schema, codes, tmp_path / "wide.csv")
    assert np.array_equal(read_table(tmp_path / "wide.csv", schema).codes, codes)


def test_a_multiplied_table_keeps_its_counts_in_a_file_and_in_the_workload(census, tmp_path):
    schema = Schema.model_validate(census[0].model_dump() | {"count_column": "rows"})
    lines, counts = multiplied(census[1], 100)
    write_csv(schema, lines, tmp_path / "cells.csv", counts)
    read = read_table(tmp_path / "cells.csv", schema)
    table = PrivateTable(schema.domain, read.codes, read.counts)
    assert table.rows == 500_100
    for query in islice(workload(schema, lines, counts=counts), 100):
        assert query.truth == table.count(query.predicate)


@pytest.mark.parametrize("kind", ["plain", "rounded", "sparse"])
def test_peers_are_given_our_polytope_and_predicates(census, kind):
    case = make_case(census[0].domain, census[1], 30, 5)
    polytope, rng, verdicts = case.polytope, np.random.default_rng(0), set()
    given = {"members": case.members * 1.0, "predicates": case.predicates * 1.0}
    given |= {"low": polytope.low, "high": polytope.high, "centre": polytope.centre}
    for _ in range(100):
        step = rng.normal(size=30) * rng.random()
        point = polytope.centre + step - step.mean()
        sums = case.members @ point
        inside = point.min() >= 0 and ((polytope.low <= sums) & (sums <= polytope.high)).all()
        given["start"] = point
        if kind == "sparse":
            form = equalities(given)
            assert form.a @ form.start == pytest.approx(form.b)
            assert (form.start >= 0).all() == inside
        else:
            form = inequalities(given, rounded=kind == "rounded")
            assert (form.a @ form.start <= form.b).all() == inside
        assert form.read @ form.start + form.offset == pytest.approx(case.predicates @ point)
        verdicts.add(bool(inside))
    assert verdicts == {True, False}
