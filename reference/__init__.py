"""Known equilibria, hard cases and independent solvers, for the tests and the benchmarks."""
