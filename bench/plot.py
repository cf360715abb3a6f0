"""Line plots as SVG, for the docs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path

_COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#444444"]
_WIDTH, _HEIGHT = 480, 320
_LEFT, _RIGHT, _TOP, _BOTTOM = 60, 370, 36, 274


@dataclass(frozen=True)
class Panel:
    """One plot. Its vertical axis starts at 0."""

    title: str
    x_label: str
    y_label: str
    series: Mapping[str, Sequence[tuple[float, float]]]
    log_x: bool = False  # ticks then stand at the points' own x values


def _ticks(low: float, high: float) -> list[float]:
    """Round values that span the range."""
    span = high - low or 1.0
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if span / (power * factor) <= 6)
    first = math.floor(low / step)
    return [step * i for i in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"{more}>{escape(words)}</text>'


def _line(points: Sequence[tuple[float, float]], colour: str, width: float) -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="{width}"/>'


def _draw(panel: Panel) -> list[str]:
    xs = sorted({x for points in panel.series.values() for x, _ in points})
    x_ticks = xs if panel.log_x else _ticks(xs[0], xs[-1])
    y_ticks = _ticks(0, max(y for points in panel.series.values() for _, y in points))

    def warp(x: float) -> float:
        return math.log(x / x_ticks[0]) if panel.log_x else x - x_ticks[0]

    def across(x: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * warp(x) / (warp(x_ticks[-1]) or 1)

    def down(y: float) -> float:
        return _BOTTOM - (_BOTTOM - _TOP) * y / y_ticks[-1]

    parts = [_text(_WIDTH / 2, 20, panel.title, more=' font-weight="bold"'),
             _text((_LEFT + _RIGHT) / 2, _BOTTOM + 36, panel.x_label),
             _text(-(_TOP + _BOTTOM) / 2, 16, panel.y_label, more=' transform="rotate(-90)"')]
    parts += [_text(across(x), _BOTTOM + 17, f"{x:g}") for x in x_ticks]
    for y in y_ticks:
        parts += [_line([(_LEFT, down(y)), (_RIGHT, down(y))], "#dddddd", 1),
                  _text(_LEFT - 6, down(y) + 4, f"{y:g}", "end")]
    for i, (name, points) in enumerate(panel.series.items()):
        colour, key = _COLOURS[i % len(_COLOURS)], _TOP + 8 + 18 * i
        parts += [_line([(across(x), down(y)) for x, y in points], colour, 1.8),
                  _line([(_RIGHT + 8, key), (_RIGHT + 22, key)], colour, 3),
                  _text(_RIGHT + 26, key + 4, name, "start")]
    return parts


def write(path: Path, panels: Sequence[Panel], columns: int = 2) -> None:
    """Writes the panels as a grid."""
    width = _WIDTH * min(columns, len(panels))
    height = _HEIGHT * math.ceil(len(panels) / columns)
    parts = [f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
             f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12">',
             '<rect width="100%" height="100%" fill="white"/>']
    for i, panel in enumerate(panels):
        row, column = divmod(i, columns)
        parts += [f'<g transform="translate({column * _WIDTH} {row * _HEIGHT})">', *_draw(panel),
                  "</g>"]
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*parts, "</svg>\n"]))
