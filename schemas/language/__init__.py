"""The model language: expressions, arrow strings, and the network they resolve to."""
