"""Dask frames: the same reading and checks, with what they learn merged over the partitions."""
