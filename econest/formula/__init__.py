"""Entry points in the style of statsmodels."""
