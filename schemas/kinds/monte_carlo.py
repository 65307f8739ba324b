"""The `monte_carlo` job."""

from typing import Literal

from jumpchain.schemas.kinds.common import Request, Result


class MonteCarloRequest(Request):
    kind: Literal["monte_carlo"] = "monte_carlo"


class MonteCarloResult(Result):
    kind: Literal["monte_carlo"]
