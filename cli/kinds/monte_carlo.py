"""Monte Carlo estimates on the command line."""

from jumpchain.cli.flags import Body, Flags


def apply_flags(job: Body, flags: Flags) -> None:
    if "trajectories" in flags:
        job["samples"] = flags.pop("trajectories")
