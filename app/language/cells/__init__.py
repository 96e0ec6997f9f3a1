"""Expressions on the declared cells, and the tables of counts that an aggregation needs."""
