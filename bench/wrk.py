"""Load over HTTP/1.1, from wrk."""

import json
from pathlib import Path

from bench.contender import IN_FLIGHT, Contender, Served
from bench.lab import BenchError, output_of

SCRIPT = Path(__file__).with_name("rotate.lua")


def run(contender: Contender, seconds: int, core: int | None) -> Served:
    name, case, address = contender.name, contender.case, contender.server.address
    options = ["-t1", f"-c{IN_FLIGHT}", f"-d{seconds}s", "--timeout", "60s", "-s", str(SCRIPT)]
    # Large replies are judged by their size, so that wrk need not copy each to its script.
    expected = "sized" if case.is_large else str(contender.status)
    script_arguments = [str(contender.credentials), expected, case.request(address, "CREDENTIAL")]
    output = output_of(["wrk", *options, case.url(address), "--", *script_arguments], timeout=seconds + 30, core=core)

    result = json.loads(output.splitlines()[-1])
    if result["wrong"]:
        raise BenchError(
            f"{name}: {result['wrong']} replies were not {contender.status}, such as {result['wrong_status']}"
        )
    if case.is_large and result["bytes"] < result["requests"] * len(case.reply):
        raise BenchError(f"{name}: some replies were not the file")
    if result["socket_errors"] or not result["requests"]:
        raise BenchError(
            f"{name}: {result['socket_errors']} socket errors or time-outs beside {result['requests']} replies"
        )
    return Served(result["requests"], result["duration_us"] / 1e6, result["p99_us"] / 1e3)
