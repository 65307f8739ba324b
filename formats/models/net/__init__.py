"""BioNetGen's `.net` files: a reaction network generated from rules."""
