"""Checks of the median mechanism's promises that do not rest on its proof. See docs/audit.md."""
