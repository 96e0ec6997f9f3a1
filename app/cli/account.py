"""What queries cost and what went wrong, for stderr."""

from app.cli.answers import error_of, parts
from app.cli.failure import Exit
from app.cli.output import note, percent
from app.cli.questions import Question, Reply
from app.cli.refusals import exit_code, explain
from halfspace.display import bill

__all__ = ["Account", "bill", "errors_in", "warnings_in"]


class Account:
    """What a file's queries cost, and what went wrong on which line."""

    def __init__(self) -> None:
        self.queries, self._cost = 0, 0.0
        self.exits: list[Exit] = []
        self._remaining: float | None = None
        self._lines: dict[str, list[int | None]] = {}

    def add(self, question: Question, reply: Reply) -> None:
        self.queries += 1
        self._cost += reply.get("cost", 0) + reply.get("max_cost", 0)
        if reply.get("budget_remaining") is not None:
            self._remaining = reply["budget_remaining"]
        remarks = [f"Warning: {warning}" for warning in warnings_in(reply)]
        if errors := errors_in(reply):
            self.exits.append(exit_code(errors[0]))
            remarks.append(explain(errors[0], question.sql))
        for remark in remarks:
            self._lines.setdefault(remark, []).append(question.line)

    def print(self, total: int, quote: bool) -> None:
        if not self.queries:
            return
        for remark, (first, *others) in self._lines.items():
            more = f" and {len(others):,} more" if others else ""
            note(f"Line {first}{more}: {remark}")
        done = f"{self.queries - len(self.exits):,} of {total:,}"
        if quote:
            note(f"{done} can be asked now. The quotes add up to {percent(self._cost)}.")
        elif self._remaining is None:
            note(f"Answered {done}.")
        else:
            note(f"Answered {done}. {bill(self._cost, self._remaining)}")


def errors_in(reply: Reply) -> list[Reply]:
    return [error for part in parts(reply) if (error := error_of(part))]


def warnings_in(reply: Reply) -> list[str]:
    holders = [reply, *reply.get("groups", [])]
    return list(dict.fromkeys(text for each in holders for text in each.get("warnings", [])))
