"""Models as a study of each table would fit them: its outcomes, on a few of its usual terms."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from sqlglot import exp, parse_one

_FEWEST_TERMS, _MOST_TERMS = 2, 5


class Study(NamedTuple):
    """Each field lists SQL expressions, divided by semicolons. The first term is a yes or no."""

    terms: str
    linear: str = ""
    logistic: str = ""
    poisson: str = ""
    cox: str = ""


class Formula(NamedTuple):
    kind: str
    responses: str
    terms: tuple[str, ...]

    @property
    def columns(self) -> str:
        terms = (f"{term} AS x{number}" for number, term in enumerate(self.terms))
        return ", ".join([self.responses, *terms])

    @property
    def reads(self) -> list[str]:
        """The table's columns that it needs."""
        select = parse_one(f"SELECT {self.columns}", "duckdb")
        return sorted({column.name for column in select.find_all(exp.Column)})

    def sql(self, *, table: str = "t", weighted: bool = False) -> str:
        function = self.kind if self.kind == CURVE else f"{self.kind}_regression"
        source = f"weighted({table})" if weighted else table
        return f"FROM {function}((SELECT {self.columns} FROM {source}))"


CURVE = "kaplan_meier"
KINDS = (*Study._fields[1:], CURVE)
WEIGHTS = {"acs": "PWGTP", "mm_nhis": "perweight"}

STUDIES = {
    "cohort": Study(
        "male; age / 10; nafld; diabetes; htn; dyslipidemia; bmi / 5",
        "hdl",
        "status; mi; stroke",
        "measurements; status, futime AS exposure",
        "futime, status",
    ),
    "acs": Study(
        "SEX = '2'; AGEP / 10; EDU; RAC1P = '2'; HISP <> '0'; MSP = '1'; OWN_RENT",
        "PINCP_DECILE; POVPIP",
        "POVPIP < 100; DPHY = '1'",
        "NOC; NPF",
    ),
    "adult": Study(
        "sex; age / 10; race = 'White'; education = 'Bachelors'; workclass = 'Private'",
        "hours_per_week",
        "income = '>50K'; marital_status = 'Divorced'",
    ),
    "nassCDS": Study(
        "seatbelt; airbag; frontal; sex; ageOFocc / 10; occRole; dvcat IN ('40-54', '55+')",
        "yearVeh",
        "dead = 'dead'; injSeverity >= 3",
        "injSeverity",
    ),
    "rwm5yr": Study(
        "female; age / 10; outwork; married; kids; educ; self",
        "hhninc",
        "hospvis > 0; docvis > 0",
        "docvis; hospvis",
    ),
    "yrbss": Study(
        "gender; age; hispanic; race = 'White'; grade >= 11",
        "weight; height",
        "physically_active_7d >= 5; helmet_12m = 'never'",
        "strength_training_7d",
    ),
    "HI": Study(
        "hhi; hispanic; experience / 10; husby / 10; region; race = 'black'",
        "whrswk",
        "whi; whrswk > 0",
        "kids618; kidslt6",
    ),
    "lending_club": Study(
        "term; funded_amnt / 10000; verification_status; revol_util / 10; inq_last_6mths",
        "int_rate",
        "Class = 'bad'",
        "delinq_2yrs; open_il_24m",
    ),
    "flchain": Study(
        'sex; age / 10; "flc.grp"; creatinine; "sample.yr"',
        'kappa; "lambda"',
        "death",
        "death, futime AS exposure",
        "futime, death",
    ),
    "DoctorContacts": Study(
        "sex; age / 10; physlim; idp; black; ndisease / 10; educdec; health = 'excellent'",
        "linc; lfam",
        "mdu > 0; mdu >= 5",
        "mdu",
    ),
    "GSSvocab": Study(
        "gender; nativeBorn; age / 10; educGroup; year / 10", "vocab", "vocab >= 7", "vocab"
    ),
    "wa_churn": Study(
        "senior_citizen; female; partner; dependents; contract; paperless_billing",
        "monthly_charges; tenure",
        "churn",
        "churn, tenure AS exposure",
        "tenure, churn",
    ),
    "nlswork": Study(
        "south; age / 10; grade; race = 2; msp; not_smsa; ttl_exp / 5",
        "ln_wage; hours",
        '"union"; hours < 35',
        "wks_ue",
    ),
    "mm_nhis": Study(
        "fml; age / 10; nwhite; yedu; empl", "hlth; inc / 10000", "hi; hlth >= 4", "famsize"
    ),
    "prostateSurvival": Study(
        "grade; stage; ageGroup", cox="survTime, status = 1; survTime, status > 0"
    ),
    "nwtco": Study("histol; stage; age / 12; study; instit", cox="edrel, rel"),
    "rotterdam": Study(
        "chemo; age / 10; hormon; size; grade; nodes / 5", cox="dtime, death; rtime, recur"
    ),
    "UnempDur": Study("ui; age / 10; logwage; tenure / 5; reprate", cox="spell, censor1"),
    "census": Study(
        "sex; age / 10; race = 'Black'; marital_status = 'Divorced'; year",
        "weeks_worked",
        "income = '50K+'; weeks_worked > 0",
        "weeks_worked",
        "weeks_worked, weeks_worked < 52",
    ),
    "flights": Study(
        "weekday >= 6; hour; origin; month IN (6, 7, 8); carrier = 'UA'",
        "distance / 1000",
        "dep_delay >= 15; arr_delay >= 15",
    ),
}


def formulas(table: str, each: int, seed: int) -> Iterator[Formula]:
    """So many of each kind that the table has an outcome for, and one pair of survival curves."""
    study, rng = STUDIES[table], np.random.default_rng(seed)
    terms = study.terms.split("; ")
    most = min(_MOST_TERMS, len(terms))
    for kind, outcomes in zip(Study._fields[1:], study[1:], strict=True):
        for _ in range(each if outcomes else 0):
            chosen = rng.choice(terms, rng.integers(_FEWEST_TERMS, most + 1), replace=False)
            yield Formula(kind, str(rng.choice(outcomes.split("; "))), tuple(chosen.tolist()))
    if study.cox:
        yield Formula(CURVE, study.cox.split("; ")[0], (terms[0],))
