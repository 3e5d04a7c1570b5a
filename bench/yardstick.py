"""A long run of one proxy, in which another takes short turns to show how fast the machine is at the time.

Whichever rests is stopped, so neither's background work lands in the other's time. A stopped process's timers still
run, though, so its periodic work is packed into its share of the time. Equal turns would double the weight of that
work. These raise the subject's by a ninth, and the yardstick's tenfold, so the yardstick must have next to none.
"""

import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from bench import timing
from bench.contender import Contender, Sample
from bench.lab import Server

CYCLE_SECONDS = 1.0
YARDSTICK_SHARE = 0.1


def measure(subject: Contender, yardstick: Contender, seconds: int, core: int) -> tuple[Sample, Sample]:
    """A sample's seconds are those in which its proxy ran. Its p99 is mostly the pauses, and means nothing."""
    lent = 0.0
    with ThreadPoolExecutor() as pool:
        try:
            yardstick.server.process.send_signal(signal.SIGSTOP)
            loads = [pool.submit(timing.measure, contender, seconds, core) for contender in (subject, yardstick)]
            # Turns lie in the middle of their cycles, well clear of the start and the end of the loads.
            first_turn = time.monotonic() + CYCLE_SECONDS * (1 - YARDSTICK_SHARE) / 2
            for cycle in range(int(seconds / CYCLE_SECONDS)):
                time.sleep(max(0, first_turn + cycle * CYCLE_SECONDS - time.monotonic()))
                began = _switch(subject.server, yardstick.server)
                time.sleep(CYCLE_SECONDS * YARDSTICK_SHARE)
                lent += _switch(yardstick.server, subject.server) - began
            long, short = (load.result() for load in loads)
        finally:
            for contender in (subject, yardstick):
                contender.server.process.send_signal(signal.SIGCONT)
    return replace(long, seconds=long.seconds - lent), replace(short, seconds=lent)


def _switch(resting: Server, running: Server) -> float:
    resting.process.send_signal(signal.SIGSTOP)
    now = time.monotonic()
    running.process.send_signal(signal.SIGCONT)
    return now
