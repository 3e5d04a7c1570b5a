"""Scenario: a large store against a small one."""

import random
import time
from dataclasses import replace
from statistics import median

from bench import admin, gateway, origin, procfs, report, timing, yardstick
from bench.contender import Contender, bearers
from bench.gateway import SMALL_STORE, Gateway
from bench.lab import Lab, progress, two_cores
from bench.settings import Settings

OTHER_USER = "other"
OTHER_TOKENS = 100


def run(lab: Lab, settings: Settings) -> None:
    load_core, core = two_cores()
    setup = gateway.Setup(settings.gateway_bin, origin.start(lab, load_core).address)
    contenders, findings = [], []
    for size in (settings.large_store, SMALL_STORE):
        stock = gateway.stock(lab, settings.gateway_bin, size)
        # It starts on every core, as it would in service, and is pinned afterwards.
        ours = gateway.start(lab, replace(setup, core=None), stock)
        procfs.pin(ours.server.pid, core)
        time.sleep(2)
        findings.append(
            f"{size:,} tokens: ready in {ours.seconds_to_ready:.2f} s; "
            f"{procfs.resident_mib(ours.server.pid):.1f} MiB at rest; "
            f"{procfs.disk_mib(ours.data_dir):.0f} MiB on disk; {_time_another_account(ours)}"
        )
        active = random.sample(stock.tokens, min(size, settings.active_tokens))
        contenders.append(Contender(f"{size:,} tokens", ours.server, bearers(lab, active)))

    results = timing.interleave(contenders, settings, load_core)
    ratio = [(contenders[0].name, contenders[1].name)]
    report.print_results("Store sizes", results, ratio)
    _compare_with_upkeep(contenders[0], contenders[1], settings.upkeep_seconds, load_core)
    print()
    for contender, finding in zip(contenders, findings, strict=True):
        print(f"{finding}; {procfs.peak_resident_mib(contender.server.pid):.0f} MiB at the peak")


def _compare_with_upkeep(large: Contender, small: Contender, seconds: int, load_core: int) -> None:
    progress(f"Running for {seconds} s")
    ours, theirs = yardstick.measure(large, small, seconds, load_core)
    print(f"\nWith the upkeep that runs once a minute: one run of {seconds} s, by turns")
    rows = [["", "seconds run", "requests/s", "CPU us/request", "core used"]]
    for name, s in ((large.name, ours), (small.name, theirs)):
        rows.append([name, f"{s.seconds:.1f}", f"{s.rate:,.0f}", f"{s.cpu_us_per_request:.1f}", f"{s.core_share:.0%}"])
    report.print_columns(rows)
    by_rate, by_cpu = ours.rate / theirs.rate, theirs.cpu_us_per_request / ours.cpu_us_per_request
    print(f"\n{large.name} / {small.name}: {by_rate:.3f} by requests/s, {by_cpu:.3f} by requests per CPU second")


def _time_another_account(ours: Gateway) -> str:
    def ms(command: admin.Command) -> float:
        started = time.perf_counter()
        admin.call(ours.socket, command)
        return (time.perf_counter() - started) * 1e3

    ours.add_user(OTHER_USER)
    tokens = ours.create_tokens(OTHER_TOKENS, user=OTHER_USER)
    listing = median(ms({"command": "token_list", "user": OTHER_USER}) for _ in tokens)
    revoking = median(ms(admin.revocation(token)) for token in tokens)
    return f"another account's {OTHER_TOKENS} tokens listed in {listing:.2f} ms, one revoked in {revoking:.2f} ms"
