"""PostgreSQL's meaning of SQL, where it depends on the types that PostgreSQL gives to values."""
