"""Markov chains from the files that people have: matrices in many forms, and tables of observed states."""

from jumpchain.formats.matrices.importer import ImportedChain, import_chain, looks_like_chain
from jumpchain.formats.matrices.options import ChainOptions

__all__ = ["ChainOptions", "ImportedChain", "import_chain", "looks_like_chain"]
