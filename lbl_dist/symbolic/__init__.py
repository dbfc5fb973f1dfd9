"""Analysis: scaling, pairing, ordering, the assembly tree and its mapping onto ranks."""
