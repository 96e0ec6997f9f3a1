"""A fast, seeded stand-in for the production noise, for tests that must repeat."""

import numpy as np


class SeededNoise:
    def __init__(self, seed=0):
        self.rng = np.random.default_rng(seed)

    def gaussian(self, counts, sigma):
        draws = self.rng.normal(0, sigma, len(counts))
        return [int(count) + round(draw) for count, draw in zip(counts, draws, strict=True)]

    def laplace(self, counts, scale):
        draws = np.floor(self.rng.exponential(scale, (len(counts), 2)))
        return [int(count) + int(a - b) for count, (a, b) in zip(counts, draws, strict=True)]

    def select(self, scores, scale, picks):
        noisy = np.asarray(scores) + self.rng.gumbel(0, scale, len(scores))
        return np.argsort(-noisy)[:picks].tolist()

    def bits(self):
        return int(self.rng.bit_generator.random_raw())
