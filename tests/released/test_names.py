"""The Python names that the docs of 0.1.0 show, which programs may therefore rely on.

A call is written as a program may make it: so many arguments by position, and these by name.
"""

import inspect
import pkgutil
import re

import pytest

import halfspace
from tests.released.releases import RELEASES, recorded

DOCUMENTED = {
    "halfspace": """
        connect() connect(_,_) connect(url,token,max_cost,unchecked,timeout,retries,progress)
        Warning Result Estimate apilevel threadsafety paramstyle""",
    "halfspace:Connection": """
        datasets() dataset(_) sql(_) sql(_,_,tolerance,unchecked,max_cost) quote(_,_,tolerance)
        cursor() commit() rollback() close()""",
    "halfspace:Quote": "min_cost max_cost refusal",
    "halfspace:Result": """
        to_text(guaranteed) to_pandas() to_pandas(details) to_polars() to_polars(details) plot()
        plot(_,_,_,ax) plot(x,y,by) __getitem__(_)""",
    "halfspace:Estimate": "value stderr likely interval weak",
    "halfspace:Dataset": """
        describe() info() count(_,_) count(where,group_by,tolerance,unchecked,max_cost) history()
        synthetic(_) synthetic(rows) wait() replicates() estimate(_)
        estimate(fit,columns,smooth)""",
    "halfspace:Replicates": "estimate(_) estimate(fit,columns,smooth)",
    "halfspace.admin:Admin": """
        plan(_,_,epsilon) plan(rows,schema,epsilon) draft(_) upload(_,_,_,_)
        upload(name,data,schema,policy,allow_duplicate,wait,sheet,encoding) add_analyst(_)
        new_token(_) analysts() revoke_token(_) grant(_,_) grant(_,_,_) grant(dataset,analyst,share)
        grants(_) remove_grant(_,_) spending(_) ledger(_) retry(_) delete(_)""",
    "mechanism": """
        Column(_,_) Column(_,_,ordered) Domain(_) PrivateTable(_,_) PrivateTable(_,_,max_rows)
        Policy(epsilon,accuracy) Policy(_,_,_) Policy(_,accuracy,mechanism,expected_queries)
        Session(_,_) all_of(_) between(_,_,_,_) one_of(_,_,_) Tabulation BudgetExhaustedError""",
    "mechanism:Session": """
        ask(_) check(_) ask_within(_,_) buy(_,_) ask_unchecked(_) estimate(_) replicates()
        synthetic(_) spent""",
    "mechanism:Answer": "kind count likely interval",
    "mechanism.domain": "Column Domain",
    "mechanism.policy": "Policy",
    "mechanism.predicates": "one_of",
    "mechanism.session": "Session",
    "mechanism.paper.database_sample": "database_sample(_,_,_)",
    "mechanism.privacy.baselines": "queries_bought(_,_)",
    "app.ingest": "read_table(_,_)",
    "app.language": "parse_where(_,_)",
}
ERRORS = {
    "Error": "InterfaceError DatabaseError",
    "DatabaseError": """
        ProgrammingError OperationalError DataError IntegrityError NotSupportedError
        InternalError""",
    "ProgrammingError": "QueryError NotFoundError PolicyError",
    "OperationalError": """
        BudgetError AuthenticationError ForbiddenError NotReadyError UnavailableError""",
    "BudgetError": "CostError",
}
RESULT_FIELDS = "columns rows stderr likely intervals weak kind cost budget_remaining warnings"


def broken(owner, uses):
    """The uses that would now fail."""
    return [use for use in uses.split() if not _works(owner, use)]


def _works(owner, use):
    name, listed = re.fullmatch(r"(\w+)(?:\((.*)\))?", use).groups()
    if not hasattr(owner, name):
        return name in getattr(owner, "__annotations__", ())
    if listed is None:
        return True
    given = re.findall(r"\w+", listed)
    positional = [None] * (given.count("_") + inspect.isclass(owner))
    try:
        inspect.signature(getattr(owner, name)).bind(*positional, **dict.fromkeys({*given} - {"_"}))
    except TypeError:
        return False
    return True


@pytest.mark.parametrize("owner", DOCUMENTED)
def test_a_documented_call_still_works(owner):
    assert broken(pkgutil.resolve_name(owner), DOCUMENTED[owner]) == []


def test_the_check_can_fail():
    class Library:
        rows: int

        def ask(self, where, *, tolerance=None): ...

    assert broken(Library, "rows ask(_) ask(where,tolerance)") == []
    wrong = "cost ask() ask(_,_) ask(_,unchecked) tell(_)"
    assert broken(Library, wrong) == wrong.split()


@pytest.mark.parametrize("parent", ERRORS)
def test_an_error_is_caught_as_its_documented_parent(parent):
    for name in ERRORS[parent].split():
        assert issubclass(getattr(halfspace, name), getattr(halfspace, parent))


def test_a_result_has_the_fields_of_its_reply():
    reply = recorded(RELEASES[-1], "sqlite.json.gz")["statements"][0]["reply"]
    assert broken(halfspace.Result(reply), RESULT_FIELDS) == []
