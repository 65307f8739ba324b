"""The `markov_chain` job: its sample paths in parts that workers share, then all its analyses in one part."""

from jumpchain.schemas.kinds.markov_chain import MarkovChainRequest
from jumpchain.schemas.trajectories import Selection
from jumpchain.worker.engines.markov_chain.jobs import ChainJob, JumpsReplay, PathsReplay
from jumpchain.worker.engines.protocol import Engine


def engine(request: MarkovChainRequest) -> Engine:
    return ChainJob(request)


def replay(request: MarkovChainRequest, selection: Selection) -> Engine:
    return JumpsReplay(request, selection) if selection.jumps else PathsReplay(request, selection)
