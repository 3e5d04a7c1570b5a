"""Turns a scenario's list of cases and proxies into checked contenders, and compares them."""

from collections.abc import Sequence
from http import HTTPStatus
from typing import NamedTuple

from bench import checks, report, timing
from bench.cases import Case
from bench.contender import Contender
from bench.fleet import Fleet
from bench.lab import BenchError
from bench.proxies import Proxy
from bench.report import Results
from bench.settings import Settings


class Entry(NamedTuple):
    case: Case
    proxy: Proxy

    @property
    def name(self) -> str:
        return f"{self.case.name}: {self.proxy.name}"


# In one case, a proxy against a baseline.
Ratio = tuple[Case, Proxy, Proxy]


def compare(title: str, fleet: Fleet, ratios: Sequence[Ratio]) -> Results:
    """Times every contender that a ratio names, and prints the results."""
    pairs = [(Entry(case, subject), Entry(case, baseline)) for case, subject, baseline in ratios]
    entries = {entry.name: entry for pair in pairs for entry in pair}
    contenders = [enter(fleet, entry) for entry in chosen(list(entries.values()), fleet.settings)]
    results = timing.interleave(contenders, fleet.settings, fleet.load_core)
    names = [(ours.name, theirs.name) for ours, theirs in pairs if ours.name in results and theirs.name in results]
    report.print_results(f"{title}, with {fleet.active_tokens:,} of {fleet.store_size:,} tokens", results, names)
    return results


def chosen(entries: Sequence[Entry], settings: Settings) -> list[Entry]:
    if matching := [entry for entry in entries if settings.only.search(entry.name)]:
        return matching
    raise BenchError("\n  ".join(["ONLY matches none of:", *(entry.name for entry in entries)]))


def enter(fleet: Fleet, entry: Entry) -> Contender:
    case, proxy = entry
    server = fleet.proxy(proxy.start, tls=case.tls)
    contender = Contender(entry.name, server, proxy.credentials(fleet), proxy.status, case)
    if proxy.checks_tokens:
        checks.check_refusal(contender)
    if proxy.status == HTTPStatus.OK:
        checks.check_forwarding(contender)
        checks.check_replies(contender, fleet.origin)
    if case.chunked:
        checks.check_chunked(contender, fleet.origin)
    return contender
