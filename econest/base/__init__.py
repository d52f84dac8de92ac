"""The estimator that every model subclasses, its kinds, and their results."""
