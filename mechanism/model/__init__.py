"""Fits, walks and guesses, from released values only. It imports nothing of `privacy`."""
