"""Aggregates from the estimated counts of cells, with their ranges and guaranteed intervals."""
