"""Adds and drops rows of a factored matrix, or changes its entries, by factoring a few fronts again."""

from lbl_dist.modification.factor import ModifiableFactor

__all__ = ["ModifiableFactor"]
