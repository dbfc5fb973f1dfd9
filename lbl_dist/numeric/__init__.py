"""The factorization of subtrees and of shared fronts, and the extend-add between them."""
