"""Discrete choice among several alternatives."""
