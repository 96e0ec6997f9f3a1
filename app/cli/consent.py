"""Asking first, at a terminal, before spending much of a budget."""

from collections.abc import Sequence

import typer

from app.cli.client import Client
from app.cli.output import at_a_terminal, note, percent
from app.cli.questions import Question, Reply, ask_one
from app.cli.refusals import offered
from halfspace.dataset import ASK_ABOVE, charges_every_count

# A quote is a float, and a price is exact.
_SLACK = 1e-9


def agreed(client: Client, dataset: str, questions: Sequence[Question]) -> Sequence[Question]:
    """The questions, allowed what their asker has agreed to pay. A no aborts the command.

    Only a cost that is certain counts. Where there is a model, the quote for a plain query is a
    worst case that is seldom near the cost, and would only nag.
    """
    free_to_spend = [q for q in questions if not q.body.keys() & {"max_cost", "unchecked"}]
    if not (free_to_spend and at_a_terminal()):
        return questions
    always = charges_every_count(client.call("GET", f"/v1/datasets/{dataset}"))
    quotes = {
        each.line: ask_one(client, dataset, _allowed(each, 1), "quotes")
        for each in free_to_spend
        if always or "tolerance" in each.body
    }
    costs = {
        line: quote["min_cost" if "min_cost" in quote else "max_cost"]
        for line, quote in quotes.items()
        if "error" not in quote and not quote["refusal"]
    }
    if (total := min(sum(costs.values()), 1)) <= ASK_ABOVE:
        return questions
    if len(questions) == 1 and (offer := quotes[questions[0].line].get("offer")):
        note(offered(offer))
    what = "This costs" if len(questions) == 1 else "These cost up to"
    typer.confirm(f"{what} {percent(total)} of the budget, for good. Ask it?", abort=True, err=True)
    # Unless told otherwise, the server refuses a purchase above the same share.
    return [
        _allowed(each, total + _SLACK) if each.line in costs and "tolerance" in each.body else each
        for each in questions
    ]


def ask_in_steps(client: Client, dataset: str, question: Question) -> Reply:
    """What a statement's hard answers will cost shows only as it runs, so it stops on the way."""
    limited = question.body.keys() & {"max_cost", "stop_at", "tolerance", "unchecked"}
    if limited or not question.whole or not at_a_terminal():
        return ask_one(client, dataset, question, "queries")
    if charges_every_count(client.call("GET", f"/v1/datasets/{dataset}")):
        return ask_one(client, dataset, question, "queries")
    capped = question._replace(body=question.body | {"stop_at": ASK_ABOVE})
    first = ask_one(client, dataset, capped, "queries")
    if not (first.get("stopped") or first.get("error", {}).get("code") == "cost_too_high"):
        return first
    paid = first.get("cost", 0)
    most = ask_one(client, dataset, question, "quotes").get("max_cost", 1)
    so_far = f"This has cost {percent(paid)} of the budget so far."
    if not typer.confirm(f"{so_far} To finish may cost {percent(most)} more. Go on?", err=True):
        return first
    rest = ask_one(client, dataset, question, "queries")
    return first if paid and "error" in rest else rest | {"cost": paid + rest.get("cost", 0)}


def _allowed(question: Question, max_cost: float) -> Question:
    return question._replace(body=question.body | {"max_cost": min(max_cost, 1)})
