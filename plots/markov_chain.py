"""The plots of a Markov chain."""

from jumpchain.plots import chain, chain_rewards, graph

PLOTS = {
    "draws": chain_rewards.draws,
    "rewards": chain_rewards.rewards,
    "estimate": chain.estimate,
    "evolution": chain.evolution,
    "stationary": chain.stationary,
    "graph": graph.transitions,
    "matrix": graph.matrix,
    "gershgorin": chain.gershgorin,
    "hitting": chain.hitting,
    "paths": chain.paths,
}
