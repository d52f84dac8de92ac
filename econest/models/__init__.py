"""The model families, one to a folder."""
