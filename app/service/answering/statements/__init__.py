"""Whole statements: a core of counts that takes transactions, and a public rest outside the lock.

checking is for `median`, counts for the paper's mechanisms, and purchase for a `tolerance` and for
the mechanisms that keep no model. Each tries the rest before anything is reserved.
"""

from app.service.answering.statements.asking import answer, quote

__all__ = ["answer", "quote"]
