"""Statistics that can be merged in any order and grouping, always to the same bits."""
