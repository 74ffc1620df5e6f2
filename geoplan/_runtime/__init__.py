"""Compiling, SIMD, threads, Dask and feedback."""
