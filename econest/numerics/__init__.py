"""Linear algebra, derivatives and sums over blocks of rows."""
