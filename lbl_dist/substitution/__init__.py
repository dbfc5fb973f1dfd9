"""Sweeps through the factor, and GMRES refinement."""
