"""What is public about a dataset, in words."""

import shutil
import textwrap

from halfspace.rounding import percent
from halfspace.text import aligned
from halfspace.values import Json

_MOST_VALUES = 30
_STATES = {
    "awaiting_data": "awaiting_data: no file has been accepted yet",
    "exhausted": "exhausted: no new query can be checked; earlier answers still repeat",
    "failed": "failed: the server's log has the cause, and the admin can retry the preparation",
}


def overview(view: Json) -> str:
    return f"{aligned(facts(view))}\n\n{aligned(column_rows(view['schema']['columns']))}"


def privacy(policy: Json) -> str:
    delta = f", delta {policy['delta']:.3g}" if "delta" in policy else ""
    return f"epsilon {policy['epsilon']:g}{delta}"


def cap(total: Json) -> str:
    """Of a population."""
    limits = {name: total[f"max_{name}"] for name in ("epsilon", "delta")}
    words = (f"any {name}" if most is None else f"{name} {most:g}" for name, most in limits.items())
    return "no cap" if set(limits.values()) == {None} else "at most " + ", ".join(words)


def state(view: Json) -> str:
    preparing = view["status"] == "preparing"
    return f"preparing ({view['progress']:.0%})" if preparing else str(view["status"])


def shares(grant: Json) -> list[str]:
    return [percent(grant[part]) for part in ("budget_share", "spent", "remaining")]


def facts(view: Json) -> list[list[str]]:
    """Of a dataset or a series. Each is a label and its text."""
    if "parts" in view:
        return _of_series(view)
    policy, plan = view["policy"], view["plan"]
    status = _STATES.get(view["status"], state(view))
    if reason := view.get("reason"):
        status = f"{view['status']}: {reason}"
    lines = [["dataset", view["name"]], *_study(view["schema"]), ["status", status]]
    lines.append(["privacy", f"{privacy(policy)}, by the {policy['mechanism']} mechanism"])
    if person := view["schema"].get("person"):
        kept = f"answers describe at most {person['max_rows']:,} of a person's rows"
        lines.append(["protects", f"each {person['column']}; {kept}"])
    if dropped := view.get("dropped_rows"):
        lines.append(["", f"{dropped:,} rows were dropped, which analysts are not told"])
    if population := view.get("population"):
        lines.append(["population", population])
    if plan is not None:
        noisy = " (a noisy count)" * bool(person) + " at upload" * bool(view.get("revision"))
        bound = f"{plan['error_bound']:,} rows ({percent(policy['accuracy'])})"
        hard = f"{view['hard_queries']:,} of at most {view['max_hard_queries']:,}"
        spent, left = (percent(view["budget"][part]) for part in ("spent", "remaining"))
        survey = plan.get("survey_share")
        surveyed = f" (the opening survey takes {percent(survey)})" if survey else ""
        lines += [
            ["rows", f"{view['rows']:,}{noisy}"],
            ["accuracy", f"within {bound}, with {percent(policy['confidence'])} confidence"],
            ["answered", f"{view['answered']:,}"],
            ["hard", f"{hard}, at {percent(plan['hard_query_cost'])} of the budget each"],
            ["budget", f"{left} left, {spent} spent{surveyed}"],
        ]
    if made := view.get("revisions"):
        changed = f"at most {sum(each['changes'] for each in made):,} rows have changed"
        lines.append(["revision", f"{len(made)}; {changed} since the upload"])
    if outlook := view.get("outlook"):
        error = outlook["likely_error"]
        lines.append(["likely error", f"about ±{error:,} rows on a count (a projection)"])
        if outlook["too_small"]:
            lines.append(["", "the table is too small to learn much from at this epsilon"])
    if share := view["share"]:
        cap, spent, left = shares(share)
        lines.append(["your share", f"{left} left, {spent} spent, of at most {cap}"])
    return lines


def _of_series(view: Json) -> list[list[str]]:
    lines = [["series", view["name"]], *_study(view["schema"])]
    lines.append(["parts", f"{len(view['parts']):,}, each with its own budget"])
    lines.append(["rows", f"{'' if view['rows_exact'] else 'about '}{view['rows']:,}"])
    return lines + [["unaligned", reason] for reason in view["unaligned"].values()]


def _study(schema: Json) -> list[list[str]]:
    room = shutil.get_terminal_size().columns - len("likely error  ")
    parts = {
        "about": _wrapped(schema.get("description"), room),
        "focus": _wrapped(", ".join(schema.get("focus", ())), room),
        "weight": _wrapped(schema.get("weight"), room),
        "impossible": [" ".join(rule.splitlines()) for rule in schema.get("impossible", ())],
    }
    return [
        ["" if at else label, text]
        for label, texts in parts.items()
        for at, text in enumerate(texts)
    ]


def _wrapped(text: str | None, room: int, indent: str = "") -> list[str]:
    words = " ".join((text or "").split())
    return textwrap.wrap(words, max(room, 30), initial_indent=indent, subsequent_indent=indent)


def column_rows(columns: list[Json]) -> list[list[str]]:
    """A table of the columns, with values and descriptions folded to the terminal's width."""
    taken = max(len(column["name"]) for column in columns) + len("  category  ")
    room = shutil.get_terminal_size().columns - taken
    table = [["column", "type", "values"]]
    for column in columns:
        first, *others = _values(column)
        table.append([column["name"], column["type"], first])
        for value in others:
            if len(table[-1][2]) + len(value) + len(", ,") <= room:
                table[-1][2] += f", {value}"
            else:
                table[-1][2] += ","
                table.append(["", "", value])
        table += [["", "", line] for line in _wrapped(column.get("description"), room, "-- ")]
    return table


def labels(column: Json) -> list[str]:
    """A category's."""
    other = [] if column.get("other") is None else [column["other"]]
    return list(dict.fromkeys([*column["values"], *other]))


def _values(column: Json) -> list[str]:
    """What a condition may say of the column, spelt as it would be there."""
    if column["type"] == "category":
        values = ["'" + label.replace("'", "''") + "'" for label in labels(column)]
    elif column["type"] == "boolean":
        values = ["TRUE", "FALSE"]
    elif column.get("edges"):
        values = [str(edge).removesuffix(".0") for edge in column["edges"]]
        values[0] = f"bins with edges {values[0]}"
    elif column["type"] == "time":
        values = [f"00:00 to 23:59 by {column.get('minutes') or 60} minutes"]
    else:
        unit = f" by {column.get('unit', 'day')}" if column["type"] == "date" else ""
        values = [f"{column['min']} to {column['max']}{unit}"]
    if len(values) > _MOST_VALUES:
        values[_MOST_VALUES:] = [f"and {len(values) - _MOST_VALUES:,} more (see the schema)"]
    remarks = {"ordered": "in that order", "clamp": "clamped", "nullable": "or NULL"}
    return values + [remark for field, remark in remarks.items() if column.get(field)]
