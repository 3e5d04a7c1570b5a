"""Load over HTTP/2, from h2load. It sends a bare GET, always with the first credential."""

from statistics import quantiles
from tempfile import NamedTemporaryFile

from bench.contender import IN_FLIGHT, Contender, Served
from bench.lab import BenchError, output_of

CONNECTIONS = 8
FIRST_BATCH = 4096


def run(contender: Contender, seconds: int, core: int | None) -> Served:
    """Given a duration, h2load overlooks a broken connection. So a first batch tells how many more fill the time."""
    latencies, spent = _batch(contender, FIRST_BATCH, seconds, core)
    rest = int(FIRST_BATCH / spent * (seconds - spent))
    if rest >= IN_FLIGHT:
        more, longer = _batch(contender, rest, seconds, core)
        latencies, spent = latencies + more, spent + longer
    return Served(len(latencies), spent, quantiles(latencies, n=100)[-1] / 1e3)


def _batch(contender: Contender, requests: int, seconds: int, core: int | None) -> tuple[list[int], float]:
    """Each request's microseconds, and the seconds from the first request to the last reply."""
    name, url = contender.name, contender.case.url(contender.server.address)
    options = ["-t1", f"-c{CONNECTIONS}", f"-m{IN_FLIGHT // CONNECTIONS}", f"-n{requests}"]
    header = f"--header=authorization: {contender.first_credential}"
    # The summary has only classes of status and no percentile. The log has each reply's start, status and duration.
    with NamedTemporaryFile("r", dir=contender.credentials.parent) as log:
        command = ["h2load", *options, header, f"--log-file={log.name}", url]
        output = output_of(command, timeout=4 * seconds + 30, core=core)
        replies = [tuple(map(int, line.split())) for line in log]

    if "Application protocol: h2\n" not in output:
        raise BenchError(f"{name}: HTTP/2 was not agreed")
    if wrong := [status for _, status, _ in replies if status != contender.status]:
        raise BenchError(f"{name}: {len(wrong)} replies were not {contender.status}, such as {wrong[0]}")
    if len(replies) != requests:
        raise BenchError(f"{name}: only {len(replies)} of {requests} requests were answered")
    began, ended = min(start for start, _, _ in replies), max(start + us for start, _, us in replies)
    return [us for _, _, us in replies], (ended - began) / 1e6
