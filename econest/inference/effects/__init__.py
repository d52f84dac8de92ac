"""Partial effects of the data's variables, for any model with a conditional mean."""
