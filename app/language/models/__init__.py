"""What is computed on the model's records: regressions, curves, tests, weights, sampling error."""
