"""The `markov_chain` job."""

from typing import Literal

from jumpchain.schemas.kinds.common import Request, Result


class MarkovChainRequest(Request):
    kind: Literal["markov_chain"] = "markov_chain"


class MarkovChainResult(Result):
    kind: Literal["markov_chain"]
