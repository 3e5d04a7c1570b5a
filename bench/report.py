"""Prints samples as medians with their range."""

from collections.abc import Mapping, Sequence
from statistics import median

from bench.contender import Sample

# A proxy that used less of its core than this was held back by something else.
SATURATED = 0.9

Results = Mapping[str, Sequence[Sample]]


def print_results(title: str, results: Results, pairs: Sequence[tuple[str, str]]) -> None:
    first = next(iter(results.values()))
    print(f"\n{title}: median (range) of {len(first)} rounds of {first[0].seconds:.0f} s")
    _print_table(results)
    if pairs:
        _print_ratios(results, pairs)


def _print_table(results: Results) -> None:
    rows = [["", "requests/s", "p99 ms", "CPU us/request", "user", "system", "core used"]]
    shares = {name: median(s.core_share for s in samples) for name, samples in results.items()}
    for name, samples in results.items():
        rate = spread([s.rate for s in samples], ",.0f")
        p99 = spread([s.p99_ms for s in samples], ".2f")
        cpu = spread([s.cpu_us_per_request for s in samples], ".1f")
        user = f"{median(s.user_us_per_request for s in samples):.1f}"
        system = f"{median(s.system_us_per_request for s in samples):.1f}"
        rows.append([name, rate, p99, cpu, user, system, f"{shares[name]:.0%}"])
    print_columns(rows)

    for name, share in shares.items():
        if share < SATURATED:
            print(f"Note: {name} did not fill its core, so its rate understates it; compare CPU.")


def _print_ratios(results: Results, pairs: Sequence[tuple[str, str]]) -> None:
    """Ratios are taken within each round, so that drift in the machine's speed cancels."""
    rows = [["", "requests/s", "requests per CPU second", "p99"]]
    for subject, baseline in pairs:
        rounds = list(zip(results[subject], results[baseline], strict=True))
        by_rate = [ours.rate / theirs.rate for ours, theirs in rounds]
        by_cpu = [theirs.cpu_us_per_request / ours.cpu_us_per_request for ours, theirs in rounds]
        by_p99 = [ours.p99_ms / theirs.p99_ms for ours, theirs in rounds]
        case, colon, _ = subject.partition(": ")
        name = f"{subject} / {baseline.removeprefix(case + colon)}"
        rows.append([name, *(spread(ratios, ".2f") for ratios in (by_rate, by_cpu, by_p99))])
    print_columns(rows)


def spread(values: Sequence[float], style: str) -> str:
    return f"{median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def print_columns(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        print("   ".join(map(str.ljust, row, widths)).rstrip())
