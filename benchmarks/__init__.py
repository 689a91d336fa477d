"""Speed and accuracy measurements; see docs/performance.md."""
