"""The `markov_chain` job."""

from jumpchain.engine.jobs.markov_chain.job import engine, replay

__all__ = ["engine", "replay"]
