"""Markov chains: how a request gives one, and how it is checked."""

from jumpchain.schemas.chain.definition import Chain, Time

__all__ = ["Chain", "Time"]
