"""The database, which holds everything. Functions here take a connection and never commit."""
