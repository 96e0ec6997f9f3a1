"""The three ways to obtain a core's counts: check the model's guesses, buy them, or estimate them.

A check takes one verdict on a whole list where the mechanism has those, and else one on each count.
"""
