"""The client of a Halfspace server, and a DB-API 2.0 driver for it.

db = halfspace.connect()
db.sql("SELECT race, COUNT(*) AS n FROM census GROUP BY race").to_pandas()
"""

from halfspace.connection import Connection, connect
from halfspace.cursor import (
    BINARY,
    DATETIME,
    NUMBER,
    ROWID,
    STRING,
    Binary,
    Cursor,
    Date,
    DateFromTicks,
    Time,
    TimeFromTicks,
    Timestamp,
    TimestampFromTicks,
)
from halfspace.dataset import Dataset
from halfspace.errors import (
    AuthenticationError,
    BudgetError,
    CostError,
    DatabaseError,
    DataError,
    Error,
    ForbiddenError,
    IntegrityError,
    InterfaceError,
    InternalError,
    NotFoundError,
    NotReadyError,
    NotSupportedError,
    OperationalError,
    PolicyError,
    ProgrammingError,
    QueryError,
    UnavailableError,
    Warning,
)
from halfspace.quote import Quote
from halfspace.replicates import Replicates
from halfspace.result import Result
from halfspace.values import Column, Estimate

apilevel = "2.0"
threadsafety = 2
paramstyle = "qmark"

__all__ = [
    "BINARY",
    "DATETIME",
    "NUMBER",
    "ROWID",
    "STRING",
    "AuthenticationError",
    "Binary",
    "BudgetError",
    "Column",
    "Connection",
    "CostError",
    "Cursor",
    "DataError",
    "DatabaseError",
    "Dataset",
    "Date",
    "DateFromTicks",
    "Error",
    "Estimate",
    "ForbiddenError",
    "IntegrityError",
    "InterfaceError",
    "InternalError",
    "NotFoundError",
    "NotReadyError",
    "NotSupportedError",
    "OperationalError",
    "PolicyError",
    "ProgrammingError",
    "QueryError",
    "Quote",
    "Replicates",
    "Result",
    "Time",
    "TimeFromTicks",
    "Timestamp",
    "TimestampFromTicks",
    "UnavailableError",
    "Warning",
    "apilevel",
    "connect",
    "paramstyle",
    "threadsafety",
]
