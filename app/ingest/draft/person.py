"""Who a draft takes the rows to be about: the people in whom it counts how rare a value is."""

from typing import Any

from app.ingest.draft.profile import Profile
from app.ingest.draft.propose import Proposer
from app.ingest.layout.header import locate
from app.ingest.options import option
from app.ingest.people.column_names import Rank, names_others
from app.ingest.people.value_patterns import NAMES
from app.ingest.problems import FileRefusedError, Findings, plural, shown

_CAP = 5
"""The same in every draft: `max_rows` is public, so it may not follow from the rows."""


def named_person(person: str, profiles: list[Profile]) -> str:
    """The table's own spelling of the column that the admin names."""
    names, findings = [profile.name for profile in profiles], Findings()
    [at] = locate(names, [person], None, findings)
    if at is None or findings.problems:
        raise FileRefusedError(findings.problems)
    return names[at]


def people_known(proposers: list[Proposer]) -> bool:
    """Whether a heading says who the rows are about. An `id` that never repeats numbers them."""
    return any(
        each.person_rank > Rank.LIKELY or (each.person_rank is Rank.LIKELY and each.repeats)
        for each in proposers
    )


def likeliest_identifier(profiles: list[Profile]) -> str | None:
    """Where no identifier was found, a column whose values could be people for all that."""
    proposers = [Proposer(profile, Findings()) for profile in profiles]
    doubted = [
        each
        for each in proposers
        if len(each.real) >= 20
        and (each.may_be_people or each.pattern in NAMES)
        and each.profile.empty < each.profile.filled
        and not names_others(each.profile.name)
    ]
    if not doubted or people_known(proposers):
        return None
    return min(doubted, key=lambda each: len(each.real)).profile.name


def declare_person(
    person: Proposer, declared: dict[str, Any], findings: Findings
) -> dict[str, Any]:
    name = person.profile.name
    if gaps := person.profile.empty + sum(person.profile.values[text] for text in person.markers):
        findings.warnings.append(
            f"Column {shown(name)} has no identifier in {plural(gaps, 'row')}, so an upload will "
            "be refused. Every row must be someone's: fill its gaps, or delete those rows."
        )
    keeps = ""
    if (lines := person.real.total()) and "count_column" not in declared:
        kept = sum(min(own, _CAP) for own in person.real.values())
        share = "all" if kept == lines else f"{min(max(kept / lines, 0.01), 0.99):.0%}"
        about = "" if kept == lines and not person.profile.overflowed else "about "
        keeps = f", and here keeps {about}{share} of the rows"
    findings.warnings.append(
        f"Column {shown(name)} is taken to say who each row is about, so the draft proposes "
        f"`person`; for another column, set {option('person')}. Its `max_rows` is {_CAP} in "
        f"every draft{keeps}. That and `constant` are public: choose them from what you know of "
        "the data, not from its rows."
    )
    constant = [column["name"] for column in declared["columns"]]
    return {"person": {"column": name, "max_rows": _CAP, "constant": constant}}
