"""Covariances, tests, the bootstrap and partial effects, for any model."""
