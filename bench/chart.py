"""Draws median rates, with their range, as an SVG: a group of bars for each case, all to one scale."""

from collections.abc import Iterator
from statistics import median

from bench.proxies import OURS
from bench.report import Results

WIDTH, LABELS, BARS, ROW = 720, 220, 420, 30
FONT = 'font-family="sans-serif" font-size="14"'
OUR_COLOUR, THEIR_COLOUR = "#17634a", "#9aa5a0"


def bars(results: Results) -> str:
    groups: dict[str, dict[str, list[float]]] = {}
    for name, samples in results.items():
        case, _, proxy = name.partition(": ")
        groups.setdefault(case, {})[proxy] = [sample.rate for sample in samples]
    scale = BARS / max(sample.rate for samples in results.values() for sample in samples)

    parts, y = [], 0
    for case, rates in groups.items():
        title = f"{case}: requests a second on one core, median and range"
        parts.append(f'<text x="{LABELS}" y="{y + 26}" font-weight="bold">{title}</text>')
        y += ROW + 10
        for proxy, own in sorted(rates.items(), key=lambda item: -median(item[1])):
            parts += _bar(proxy, own, y, scale)
            y += ROW
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {y + 8}" {FONT}>'
    return "\n".join([opening, f'<rect width="{WIDTH}" height="{y + 8}" fill="#fff"/>', *parts, "</svg>\n"])


def _bar(proxy: str, rates: list[float], y: int, scale: float) -> Iterator[str]:
    least, most = (LABELS + pick(rates) * scale for pick in (min, max))
    colour = OUR_COLOUR if proxy.startswith(OURS) else THEIR_COLOUR
    yield f'<text x="{LABELS - 8}" y="{y + 16}" text-anchor="end">{proxy}</text>'
    yield f'<rect x="{LABELS}" y="{y}" width="{median(rates) * scale:.0f}" height="22" fill="{colour}"/>'
    yield f'<path d="M{least:.0f} {y + 11}H{most:.0f}" stroke="#000" stroke-width="2"/>'
    yield f'<text x="{most + 6:.0f}" y="{y + 16}">{median(rates):,.0f}</text>'
