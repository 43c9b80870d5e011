"""The search behind `mixture`. The other mixtures start from its partitions too."""
