"""Markov chains: how a request gives one, how it is checked, and what comes back."""

from jumpchain.schemas.chain.definition import Chain, Time

__all__ = ["Chain", "Time"]
