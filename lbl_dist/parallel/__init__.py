"""The only code that calls mpi4py: teams of ranks, row layouts, grids and exchanges."""
