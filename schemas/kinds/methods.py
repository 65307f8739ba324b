"""The simulation methods, what each can run, and the rule behind `auto`."""

from typing import Literal

from jumpchain.schemas.language.network import Network

Method = Literal["auto", "direct", "sorting_direct", "rssa", "rssa_cr", "tau_leap"]
EXACT_METHODS: tuple[Method, ...] = ("direct", "sorting_direct", "rssa", "rssa_cr")


def fastest_exact_method(network: Network) -> Method:
    """What `auto` stands for. It reads the model alone, so that a seed means the same on every machine."""
    return "direct"


def why_unsuited(method: Method, network: Network) -> str | None:
    """The reason why a method cannot run a model, if there is one."""
    if network.variables and method not in ("direct", "tau_leap"):
        return f"{method} cannot follow variables. Use 'direct' or 'tau_leap'."
    return None
