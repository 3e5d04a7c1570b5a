"""Load over HTTP/2, from h2load. It sends a bare GET, always with the first credential."""

from statistics import quantiles
from tempfile import NamedTemporaryFile

from bench.contender import IN_FLIGHT, Contender, Served
from bench.lab import BenchError, output_of

CONNECTIONS = 8


def run(contender: Contender, seconds: int, core: int | None) -> Served:
    name, url = contender.name, contender.case.url(contender.server.address)
    options = ["-t1", f"-c{CONNECTIONS}", f"-m{IN_FLIGHT // CONNECTIONS}", f"-D{seconds}"]
    header = f"--header=authorization: {contender.first_credential}"
    # The summary has only classes of status and no percentile. The log has each reply's start, status and duration.
    with NamedTemporaryFile("r", dir=contender.credentials.parent) as log:
        output = output_of(["h2load", *options, header, f"--log-file={log.name}", url], timeout=seconds + 30, core=core)
        replies = [line.split() for line in log]

    if "Application protocol: h2\n" not in output:
        raise BenchError(f"{name}: HTTP/2 was not agreed")
    if wrong := [status for _, status, _ in replies if status != str(contender.status)]:
        raise BenchError(f"{name}: {len(wrong)} replies were not {contender.status}, such as {wrong[0]}")
    if " 0 failed, 0 errored, 0 timeout" not in output or len(replies) < IN_FLIGHT:
        raise BenchError(f"{name}: requests failed beside {len(replies)} replies:\n{output}")
    return Served(len(replies), seconds, quantiles((int(us) for _, _, us in replies), n=100)[-1] / 1e3)
