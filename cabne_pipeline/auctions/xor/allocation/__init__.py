"""Who wins: the feasible allocations, the tie rule, and the thresholds that a bid must beat."""
