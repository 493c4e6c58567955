"""The book's own experiments. Each has its replicates, and ``checks`` for the scorecard."""
