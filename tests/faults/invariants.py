"""What must hold after any fault.

It compares the database, read with plain SQL, with three witnesses that do not depend on it: what
clients received, what the servers' journal says that they drew, and what the API reports.
"""

import json
from collections import Counter
from itertools import accumulate
from types import SimpleNamespace

import sqlalchemy as sa

from app.language import compile_question
from app.schema import Schema
from app.storage.ledger import LOST_ROUND
from mechanism import predicates
from tests.app.harness import DATASET, SCHEMA, eventually

WHOLE = 2**60
_SCHEMA = Schema.model_validate(SCHEMA)
_TABLES = (
    "definitions",
    "ledger",
    "answers",
    "history",
    "halfspaces",
    "survey_rounds",
    "grants",
    "memos",
)


def check(cluster, server, path=DATASET, exhausted=False):
    """Clients must be at rest. The next query is asked of `path`."""
    eventually(lambda: not any(dataset.reserved for dataset in _select(cluster, "datasets")))
    assert violations(cluster, server) == []
    response = cluster.ask(server.admin, path=path)
    if exhausted:
        assert response.json()["code"] == "budget_exhausted"
    else:
        assert response.json().get("kind") in ("easy", "hard"), response.text
    assert 500 not in cluster.statuses


def violations(cluster, server):
    found = []
    for dataset in _select(cluster, "datasets"):
        stored = {name: _select(cluster, name, dataset.id) for name in _TABLES}
        view = server.admin.view(f"/v1/datasets/{dataset.name}")
        for rules in (_charges, _received, _reads, _survey):
            verdicts = rules(cluster, dataset, SimpleNamespace(**stored, view=view))
            found += [f"{dataset.name}: {rule}" for rule, holds in verdicts.items() if not holds]
    return found


def _select(cluster, table, dataset_id=None):
    where = "" if dataset_id is None else f"WHERE dataset_id = {dataset_id}"
    with cluster.engine.connect() as connection:
        return connection.execute(sa.text(f"SELECT * FROM {table} {where} ORDER BY 1, 2")).all()


def _charges(_cluster, dataset, stored):
    ledger, kinds = stored.ledger, Counter(line.kind for line in stored.ledger)
    amounts, hard = [line.amount for line in ledger], sum(a.kind == "hard" for a in stored.answers)
    lists = (json.loads(memo.content) for memo in stored.memos)
    hard += sum(len(memo[1]) for memo in lists if isinstance(memo, list))
    direct = sum(answer.kind == "direct" for answer in stored.answers)
    direct += sum(line.kind == "direct" and line.condition.startswith("FROM") for line in ledger)
    price = (stored.view["plan"] or {}).get("hard_query_cost", 0)
    paid = sum(line.amount for line in ledger if line.kind in ("verdict", "count"))
    return {
        "no reservation is open": dataset.reserved == 0,
        "the charges add up": sum(amounts) == dataset.spent
        and list(accumulate(amounts)) == [line.spent for line in ledger],
        "the API reports the charges": stored.view["budget"]["spent"] == sum(amounts) / WHOLE,
        "the budget is not exceeded": sum(amounts) <= WHOLE and all(a > 0 for a in amounts),
        "the cap is not exceeded": dataset.hard <= (stored.view["max_hard_queries"] or 0),
        "each answer is paid for": kinds["verdict"] == kinds["count"] == hard
        and kinds["direct"] == direct
        and abs(paid / WHOLE - hard * price) < 1e-12,
        "each hard answer has its halfspace": hard == len(stored.halfspaces) == dataset.halfspaces,
        "shares add up": all(
            grant.spent
            == sum(line.amount for line in ledger if line.analyst_id == grant.analyst_id)
            <= grant.share * WHOLE
            for grant in stored.grants
        ),
    }


def _received(cluster, dataset, stored):
    told = [(query, reply) for name, query, reply in cluster.received if name == dataset.name]
    answers = {
        (bytes(a.key), a.tolerance): [a.count, a.low, a.high] for a in _named(stored.answers)
    }
    paid = Counter()
    for line in stored.ledger:
        if line.kind != "survey" and line.condition != LOST_ROUND:
            paid[line.analyst_id] += line.amount / WHOLE
    for line in stored.history:
        paid[line.analyst_id] -= json.loads(line.reply)["cost"]
    history = [(json.loads(line.query), json.loads(line.reply)) for line in stored.history]
    return {
        "every answer received is stored": all(
            answers.get(_key(query)) == [reply["count"], *reply["interval"]]
            for query, reply in told
        ),
        "every charge is in its payer's history": all(abs(rest) < 1e-9 for rest in paid.values()),
        "every answer received is in the history": not _counted(told) - _counted(history),
    }


def _reads(cluster, dataset, stored):
    """A read whose answers were not kept must have been paid for as the worst case."""
    unclaimed = {(bytes(a.key).hex(), a.tolerance, a.kind, a.count) for a in _named(stored.answers)}
    lost = {}
    for read in reversed(cluster.journal("read", dataset=dataset.id)):
        given = {(key, read["tolerance"], kind, count) for key, kind, count in read["answers"]}
        if not given <= unclaimed:
            lost[read["transaction"]] = read
        unclaimed -= given
    flipped = sum(not read["tolerance"] for read in lost.values())
    swept = sum(each["hard"] for each in cluster.journal("swept", dataset=dataset.id))
    price = (stored.view["plan"] or {}).get("hard_query_cost")
    forfeits = [line.amount / WHOLE for line in stored.ledger if line.kind == "forfeit"]
    return {
        "every lost read is forfeited": len(forfeits) >= len(lost)
        and forfeits.count(price) >= flipped,
        "every hard verdict on a statement counts": swept <= dataset.hard,
        "a forfeited verdict counts as hard": dataset.hard
        == len(stored.halfspaces) + forfeits.count(price),
    }


def _survey(cluster, dataset, stored):
    rounds = {line.number: json.loads(line.content) for line in stored.survey_rounds}
    charged = [line.amount for line in stored.ledger if line.kind == "survey"]
    lost = [line.amount for line in stored.ledger if line.condition == LOST_ROUND]
    return {
        "no round is used twice": all(
            rounds.get(used["number"]) == used["content"]
            for used in cluster.journal("round", dataset=dataset.id)
        ),
        "each round is charged once": charged
        == [line.charge for line in stored.survey_rounds if line.charge]
        and sum(charged + lost) / WHOLE <= (stored.view["plan"] or {}).get("survey_share", 0),
    }


def _named(rows):
    # A row is a tuple, whose `count` is a method.
    return [SimpleNamespace(**row._mapping) for row in rows]


def _key(query):
    (predicate,) = compile_question(_SCHEMA, "people", where=query["where"]).counts
    return predicates.key(predicate), query.get("tolerance", 0)


def _counted(exchanges):
    return Counter(json.dumps(exchange, sort_keys=True) for exchange in exchanges)
