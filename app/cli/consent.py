"""Spending little of a budget without its asker's word. At a terminal, asking for that word."""

from collections.abc import Iterator, Sequence

import typer

from app.cli.account import errors_in
from app.cli.answers import parts
from app.cli.client import Client
from app.cli.output import at_a_terminal, note, percent
from app.cli.questions import Cap, Question, Reply, ask_all, ask_one
from app.cli.refusals import offered
from halfspace import Quote
from halfspace.dataset import ASK_ABOVE, charges_every_count

# A quote is a float, and a price is exact.
_SLACK = 1e-9


class Spender:
    """Asks the questions of one command, which together may cost `stop_at`.

    Without it they may cost `ASK_ABOVE`, or what a terminal agrees to. A question that has a limit
    of its own is then left to that.
    """

    def __init__(self, client: Client, dataset: str, stop_at: float | None) -> None:
        self._client, self._dataset = client, dataset
        self._named, self._may_ask = stop_at is not None, stop_at is None and at_a_terminal()
        self.cap = Cap(ASK_ABOVE if stop_at is None else stop_at, binds_all=self._named)
        self.stopped = False

    def replies(self, questions: Sequence[Question]) -> Iterator[Reply]:
        if self._may_ask:
            questions = self._agreed(questions)
        elif self._named:  # or the server would refuse a purchase above its own default
            limit = {"max_cost": self.cap.limit}
            questions = [
                each._replace(body=limit | each.body) if "tolerance" in each.body else each
                for each in questions
            ]
        return self._in_steps(questions)

    def _agreed(self, questions: Sequence[Question]) -> Sequence[Question]:
        """The questions, allowed what their asker has agreed to pay. A no aborts the command.

        Only a cost that is certain counts. Where there is a model, the quote for a plain query is a
        worst case that is seldom near the cost, and would only nag.
        """
        client, dataset = self._client, self._dataset
        free_to_spend = [q for q in questions if not q.body.keys() & {"max_cost", "unchecked"}]
        if not free_to_spend:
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
        if len(questions) == 1:
            if "margins" in (quote := quotes[questions[0].line]):
                note(Quote.of(quote).outlook)
            elif offer := quote.get("offer"):
                note(offered(offer))
        what = "This costs" if len(questions) == 1 else "These cost up to"
        price = f"{what} {percent(total)} of the budget, for good."
        typer.confirm(f"{price} Ask it?", abort=True, err=True)
        return [_allowed(q, total + _SLACK) if q.line in costs else q for q in questions]

    def _in_steps(self, questions: Sequence[Question]) -> Iterator[Reply]:
        """What hard answers will cost shows only as they come, so it stops on the way."""
        client, dataset, cap = self._client, self._dataset, self.cap
        asked = zip(questions, ask_all(client, dataset, questions, cap), strict=True)
        for question, first in asked:
            if not (cap.binds(question) and _was_stopped(question, first)):
                yield first
            elif cap.lifted or self._goes_on(question, alone=len(questions) == 1):
                rest, paid = ask_one(client, dataset, question, "queries"), first.get("cost", 0)
                if "error" in rest:
                    yield first if paid else rest
                else:
                    yield rest | {"cost": paid + rest["cost"]}
            else:
                self.stopped = True
                yield first

    def _goes_on(self, question: Question, alone: bool) -> bool:
        if self.stopped or not self._may_ask:
            return False
        if alone:
            most = ask_one(self._client, self._dataset, question, "quotes").get("max_cost", 1)
            rest = f"To finish may cost {percent(most)} more."
        else:
            rest = f"From line {question.line} on, the file would spend with no limit."
        so_far = f"This has cost {percent(self.cap.spent)} of the budget so far."
        self.cap.lifted = typer.confirm(f"{so_far} {rest} Go on?", err=True)
        return self.cap.lifted


def _was_stopped(question: Question, reply: Reply) -> bool:
    if "columns" in reply:
        return bool(reply.get("stopped"))
    # An aggregate that has paid for some of its counts is finished with guesses.
    guessed = any(part.get("kind") == "unchecked" for part in parts(reply))
    refused = any(error["code"] == "cost_too_high" for error in errors_in(reply))
    return refused or (guessed and not question.body.get("unchecked"))


def _allowed(question: Question, max_cost: float) -> Question:
    return question._replace(body=question.body | {"max_cost": min(max_cost, 1)})
