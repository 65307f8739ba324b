"""Markov chains from the files that people have: tables, workbooks, edge lists, Matrix Market, PRISM and code."""

from jumpchain.formats.matrices.importer import ImportedChain, import_chain, looks_like_chain

__all__ = ["ImportedChain", "import_chain", "looks_like_chain"]
