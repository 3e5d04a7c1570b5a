"""Scenario: a large store against a small one."""

import random
import time
from dataclasses import replace
from statistics import median

from bench import admin, gateway, origin, procfs, report, timing
from bench.contender import Contender, bearers
from bench.gateway import SMALL_STORE, Gateway
from bench.lab import Lab, two_cores
from bench.settings import Settings

WITH_UPKEEP_SECONDS = 61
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
    long = {contender.name: [timing.measure(contender, WITH_UPKEEP_SECONDS, load_core)] for contender in contenders}
    report.print_results("With the upkeep that runs once a minute", long, ratio)
    print()
    for contender, finding in zip(contenders, findings, strict=True):
        print(f"{finding}; {procfs.peak_resident_mib(contender.server.pid):.0f} MiB at the peak")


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
