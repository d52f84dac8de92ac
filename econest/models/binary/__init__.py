"""Models of a 0/1 outcome."""
