"""The `markov_chain` job."""

from jumpchain.engine.jobs.markov_chain.job import ChainJob
from jumpchain.engine.jobs.markov_chain.replaying import replay

engine = ChainJob

__all__ = ["ChainJob", "engine", "replay"]
