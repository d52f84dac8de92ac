"""Extremum estimation for applied economists."""
