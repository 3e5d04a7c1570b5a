"""What the environment, or make's command line, can change.

ROUNDS         rounds, in each of which every contender runs once     9
ROUND_SECONDS  length of one contender's run                          2
TOKENS         tokens that the gateway holds                          100000
ACTIVE_TOKENS  how many of them the load rotates through              10000
TRANSFER_MIB   size of the memory scenario's upload and download      1024
LARGE_STORE    tokens in the scale scenario's large store             1000000
UPKEEP_SECONDS length of the scale scenario's long run                180
IDLE_SECONDS   how long the idle scenario watches                     30
SOAK_SECONDS   length of the soak                                     600
CROWD_RATE     connections a second that the crowd opens again        1000
CHART          where the throughput scenario draws its chart          nowhere
GATEWAY_BIN    the gateway                                            the release build
BARE_BIN       the bare Pingora proxy                                 the release build
ENVOY_BIN      Envoy                                                  the one that make installs

For throughput, protocols and routes, make sets ROUNDS to 21 and ROUND_SECONDS to 1.

ONLY is a regular expression. A scenario whose contenders are named `CASE: PROXY` then runs just those in whose name it
is found: ONLY='POST.*(opaque|no auth)'. If it is found in none, the error lists the names.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from bench.lab import BenchError


@dataclass(frozen=True)
class Settings:
    rounds: int
    round_seconds: int
    tokens: int
    active_tokens: int
    transfer_mib: int
    large_store: int
    upkeep_seconds: int
    idle_seconds: int
    soak_seconds: int
    crowd_rate: int
    chart: Path | None
    gateway_bin: Path
    bare_bin: Path
    envoy_bin: Path
    only: re.Pattern[str]

    @staticmethod
    def from_environment() -> "Settings":
        target = _path("CARGO_TARGET_DIR", Path("target"))
        release = target / "release"
        tokens = _count("TOKENS", 100_000)
        return Settings(
            rounds=_count("ROUNDS", 9),
            round_seconds=_count("ROUND_SECONDS", 2),
            tokens=tokens,
            active_tokens=min(tokens, _count("ACTIVE_TOKENS", 10_000)),
            transfer_mib=_count("TRANSFER_MIB", 1024),
            large_store=_count("LARGE_STORE", 1_000_000),
            upkeep_seconds=_count("UPKEEP_SECONDS", 180),
            idle_seconds=_count("IDLE_SECONDS", 30),
            soak_seconds=_count("SOAK_SECONDS", 600),
            crowd_rate=_count("CROWD_RATE", 1000),
            chart=Path(chart) if (chart := os.environ.get("CHART")) else None,
            gateway_bin=_path("GATEWAY_BIN", release / "wicketgate"),
            bare_bin=_path("BARE_BIN", release / "examples" / "bare_proxy"),
            envoy_bin=_path("ENVOY_BIN", target / "envoy" / "bin" / "envoy"),
            only=_pattern("ONLY"),
        )


def _count(name: str, default: int) -> int:
    text = os.environ.get(name) or str(default)
    if not text.isdecimal() or int(text) == 0:
        raise BenchError(f"{name} must be a whole number above 0, not {text!r}")
    return int(text)


def _pattern(name: str) -> re.Pattern[str]:
    try:
        return re.compile(os.environ.get(name, ""))
    except re.error as error:
        raise BenchError(f"{name} is not a regular expression: {error}") from None


def _path(name: str, default: Path) -> Path:
    return Path(os.environ.get(name) or default).absolute()
