"""Compiled building blocks, which know nothing of what their records mean."""
