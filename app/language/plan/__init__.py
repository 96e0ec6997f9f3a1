"""Divides a statement into its private core and its public rest."""
