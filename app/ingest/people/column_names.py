"""What a column's name says about its values: whose keys they are, or that they are nobody's."""

import re
from enum import IntEnum


class Rank(IntEnum):
    """How sure it is that a column says who a row is about."""

    NONE = 0
    GUESSED = 1
    """By its values, or as the key of something unknown."""
    OWNED = 2
    """The key of what one person has, such as an account."""
    LIKELY = 3
    OFFICIAL = 4
    NAMED = 5


_WHO = (
    "patient|pat|pt|person|pers|p|subject|subj|sub|usubj|participant|respondent|resp|individual"
    "|indiv|member|customer|cust|client|user|student|pupil|employee|emp|beneficiary|bene|donor"
    "|citizen|child|staff|worker|driver|rider|visitor|guest|player|voter|applicant|candidate"
    "|resident|tenant|subscriber|enrollee|enrol|claimant|borrower|passenger|learner|caller|badge"
    "|personnel|personal|patienten|kunden|mitarbeiter|paciente|cliente|usuario"
)
_KEY = "id|uid|uuid|guid|identifier|key|no|nr|num|number|nummer|code|hash|ref"
_OFFICIAL = (
    "ssn|socialsecurity|mrn|medicalrecord|nhs|nino|passport|nationalid|email(?:address)?|bsn|cpr"
)
_SURVEY_KEYS = "pidp|seqn|hhidpn|xwaveid|mergeid|idauniq|cpsidp|dupersid|lopnr|eid|nomemencr"
_HEADINGS = {
    Rank.NAMED: rf"(?:unique)?(?:(?:{_WHO})(?:{_KEY})|id(?:{_WHO}))|{_SURVEY_KEYS}",
    Rank.OFFICIAL: rf"(?:unique)?(?:{_WHO})?(?:{_OFFICIAL})(?:{_KEY})?",
    Rank.LIKELY: "id|uid|uuid|guid|identifier|username",
}
_ROLE = re.compile(
    "patient|person|subject|participant|respondent|member|customer|client|user|student|pupil"
    "|employee|worker|driver|rider|player|applicant|donor|badge|login"
)
_MEMBER_NUMBER = re.compile("(?:person|pers|p|child|member)(?:no|num|number)")
_OWNED = re.compile(rf"(?:case|account|acct|record|study|card|loyalty|policy)(?:{_KEY})")
_SOME_KEY = re.compile(r".+(?:id|identifier)")
_ENDS_LIKE_A_KEY = re.compile(r".*(?:[ao]id|valid|covid|lipid|grid|fluid|acid|liquid|solid|bid)")
_CARER = (
    "doctor|physician|gp|nurse|surgeon|clinician|provider|teacher|manager|mother|father|parent"
    "|spouse"
)
_OTHERS = re.compile(rf"(?:{_CARER}|household|hh|h|family|fam)(?:{_KEY}|name)?")
_DETAIL = re.compile(
    rf"(?:{_WHO}|{_CARER}|contact|home)?"
    r"(?:(?:first|last|middle|given|family|full|maiden|sur|fore|f|l|vor|nach)?"
    r"name|(?:tele|cell|mobile)?phone(?:no|number)?|(?:street)?address(?:line)?|iban)"
    r"|.+(?:first|last|given|maiden|sur|fore|vor|nach)name"
    rf"|(?:household|hh|family)(?:{_KEY})"
)
_PLACES = (
    "country|nation|nationality|citizenship|state|province|region|county|district|borough|city"
    "|town|village|municipality|commune|canton|kanton|kreis|gemeinde|ort|stadt|land|ville|area"
    "|neighbou?rhood|place|birthplace|location|zone|tract|zip|postal|post|plz|fips|puma|geo|lsoa"
    "|msoa|origin|dest|destination|airport|station|route|site|centre|center|hospital|clinic"
    "|practice|facility|ward|school|store|shop|branch|department|dept|division|team|org"
    "|organi[sz]ation|sch|dist|hosp|iso"
)
_KINDS = (
    "type|category|cat|class|group|status|reason|cause|diagnosis|diag|dx|disease|condition|icd"
    "|snomed|loinc|cpt|ndc|drg|atc|procedure|treatment|drug|medication|test|event|specialty"
    "|occupation|occ|job|industry|naics|isco|sector|education|course|language|ethnicity|race"
    "|religion|product|sku|item|brand|make|model|species|breed|carrier|airline|flight|question"
    "|stratum|strata|psu|cluster|offen[cs]e"
)
_AMOUNTS = (
    "age|year|quarter|month|week|day|date|time|timestamp|hour|minute|second|wave|duration|amount"
    "|price|cost|charge|fee|income|salary|wage|pay|balance|revenue|total|count|score|weight|wgh?t"
    "|fnlwgt|height|length|size|distance|dose|population"
)
_PERIOD = re.compile("(?:survey|calendar|fiscal|tax)?(?:year|yr|quarter|month|wave|round)")
_THING = re.compile(rf"(?:{_PLACES}|{_KINDS}|{_AMOUNTS})s?(?:{_KEY}|name|cd|sq)?")


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def heading_rank(name: str, values: int) -> Rank:
    """By the name alone, of a column with so many different values."""
    words = words_of(name)
    letters = "".join(words)
    if letters == "pid" and values < 10:  # In political surveys, the party that one feels close to.
        return Rank.NONE
    for rank, pattern in _HEADINGS.items():
        if values >= 3 and re.fullmatch(pattern, letters):
            return rank
    if values < 10:
        return Rank.NONE
    if names_role(name):
        return Rank.LIKELY
    if _OWNED.fullmatch(letters):
        return Rank.OWNED
    keyed = _SOME_KEY.fullmatch(letters) and not _ENDS_LIKE_A_KEY.fullmatch(words[-1])
    return (
        Rank.GUESSED if keyed and not names_things(name) and not names_others(name) else Rank.NONE
    )


def may_number_members(name: str) -> bool:
    """Whether the column may count 1, 2, 3 within each household."""
    return bool(_MEMBER_NUMBER.fullmatch("".join(words_of(name))))


def names_role(name: str) -> bool:
    return bool(_ROLE.fullmatch("".join(words_of(name))))


def names_others(name: str) -> bool:
    """Whether the column is about those whom different people share: a doctor, a household."""
    return bool(_OTHERS.fullmatch("".join(words_of(name))))


def names_things(name: str) -> bool:
    """Whether the name promises places, kinds or amounts."""
    return any(map(_THING.fullmatch, words_of(name)))


def names_period(name: str) -> bool:
    """Whether the column says when a row was recorded, which is no trait of a person."""
    return bool(_PERIOD.fullmatch("".join(words_of(name))))


def holds_details(name: str) -> bool:
    """Whether the name promises people's names, addresses or the like."""
    return bool(_DETAIL.fullmatch("".join(words_of(name))))
