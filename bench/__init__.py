"""Benchmark nonsmooth optimization methods and reproduce papers about them."""
