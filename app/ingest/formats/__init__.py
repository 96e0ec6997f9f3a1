"""File formats: each turns bytes into rows of text."""
