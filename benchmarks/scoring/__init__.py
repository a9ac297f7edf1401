"""How the benchmarks score: tasks, mixtures, scores, and the experiments that combine them."""
