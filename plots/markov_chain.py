"""The plots of a Markov chain."""

from jumpchain.plots import chain, graph

PLOTS = {
    "evolution": chain.evolution,
    "stationary": chain.stationary,
    "graph": graph.transitions,
    "matrix": graph.matrix,
    "gershgorin": chain.gershgorin,
    "hitting": chain.hitting,
    "paths": chain.paths,
}
