"""Linear and nonlinear regression."""
