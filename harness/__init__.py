"""What the tests and the benchmarks share: servers, simulated markets and reference implementations."""
