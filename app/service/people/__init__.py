"""Analysts, their tokens and their grants."""
