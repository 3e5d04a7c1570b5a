"""Runs one scenario: `python3 -m bench NAME`."""

import argparse
import signal
import sys

from bench import (
    cluster,
    costs,
    crowd,
    downloads,
    flood,
    idle,
    memory,
    protocols,
    routes,
    scale,
    soak,
    throughput,
    writes,
)
from bench.lab import BenchError, open_lab
from bench.settings import Settings

SCENARIOS = {
    "throughput": throughput.run,
    "protocols": protocols.run,
    "routes": routes.run,
    "costs": costs.run,
    "idle": idle.run,
    "downloads": downloads.run,
    "scale": scale.run,
    "writes": writes.run,
    "flood": flood.run,
    "crowd": crowd.run,
    "cluster": cluster.run,
    "memory": memory.run,
    "soak": soak.run,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python3 -m bench")
    parser.add_argument("scenario", choices=SCENARIOS)
    scenario = SCENARIOS[parser.parse_args().scenario]
    if sys.platform != "linux":
        sys.exit("bench: needs Linux, to pin cores and read /proc")

    # Exiting by exception lets the lab stop what it started.
    for stop in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop, lambda number, _frame: sys.exit(128 + number))

    try:
        settings = Settings.from_environment()
        with open_lab() as lab:
            scenario(lab, settings)
    except (BenchError, OSError) as error:
        sys.exit(f"bench: {error}")


if __name__ == "__main__":
    main()
