"""Finds deviations, and proposes hints to the checker. Where the checker cannot cover every bid,
the search here gives the ε of kind `searched` or `estimate`."""
