"""These modules run the other tools that the speed benchmarks compare with."""
