"""A schema's columns, and conditions on them as predicates on cells."""
