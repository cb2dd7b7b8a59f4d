"""These modules make seeded records with a known truth, for the benchmarks and for the tests."""
