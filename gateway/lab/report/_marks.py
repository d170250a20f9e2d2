"""A series as SVG paths, whose size the plot's area bounds however long the table is."""

import numpy as np

from gateway.lab.report._axis import Numbers

# Shapes and dashes differ as well as colours, for a monochrome printer.
COLOURS = ("#0b5cad", "#c2410c", "#047857", "#7e22ce", "#a16207", "#374151")
_DASHES = ("none", "7 3", "2 2", "9 3 2 3", "4 4", "12 4")
_SHAPES = (
    "m-{r},0a{r},{r} 0 1,0 {d},0a{r},{r} 0 1,0 -{d},0",
    "m-{r},-{r}h{d}v{d}h-{d}z",
    "m0,-{r}l{r},{d}h-{d}z",
    "m0,-{r}l{r},{r}l-{r},{r}l-{r},-{r}z",
    "m-{r},-{r}l{d},{d}m0,-{d}l-{d},{d}",
    "m-{r},0h{d}m-{r},-{r}v{d}",
)
_RADIUS_PX = 2.6
_LARGEST_PX = 8.0
_CROWD = 5_000  # with more points than this, those in one cell share a mark
_CELL_PX = 4


def points(x: Numbers, y: Numbers, index: int) -> str:
    """Points that coincide share a larger mark."""
    cell = _CELL_PX if len(x) > _CROWD else 1
    seen = np.isfinite(x + y)
    places, counts = np.unique(np.round((x[seen] + 1j * y[seen]) / cell), return_counts=True)
    crowding = counts / (counts.max(initial=1) if cell > 1 else 1)
    radii = np.round(np.clip(_RADIUS_PX * crowding**0.3, 0.8, _LARGEST_PX), 1)
    shape, colour = _SHAPES[index % len(_SHAPES)], COLOURS[index % len(COLOURS)]
    path = "".join(
        f"M{at.real:.0f},{at.imag:.0f}" + shape.format(r=radius, d=2 * radius)
        for at, radius in zip((places * cell).tolist(), radii.tolist(), strict=True)
    )
    return f'<path d="{path}" stroke="{colour}" fill="{colour}" fill-opacity=".25"/>'


def line(x: Numbers, y: Numbers, index: int) -> str:
    """Of the samples in one pixel column, the first, the last and the extremes are drawn."""
    seen = np.isfinite(x + y)
    stretch = np.cumsum(~seen)[seen]
    x, y = x[seen], y[seen]
    after_gap = np.diff(stretch, prepend=-1) != 0
    starts = np.flatnonzero(after_gap | (np.diff(np.round(x), prepend=np.nan) != 0))
    steps = []
    for start, end in zip(starts, [*starts[1:], len(x)], strict=False):
        column = y[start:end]
        kept = sorted({0, int(column.argmin()), int(column.argmax()), len(column) - 1})
        drawn = " ".join(f"{x[start + each]:.1f},{column[each]:.1f}" for each in kept)
        steps.append(f"M{drawn}h0" if after_gap[start] else f"L{drawn}")
    return (
        f'<path d="{"".join(steps)}" fill="none" stroke="{COLOURS[index % len(COLOURS)]}"'
        f' stroke-width="1.6" stroke-linejoin="round" stroke-linecap="round"'
        f' stroke-dasharray="{_DASHES[index % len(_DASHES)]}"/>'
    )


def bars(x: Numbers, y: Numbers, base_px: float, width_px: float, index: int) -> str:
    colour = COLOURS[index % len(COLOURS)]
    path = "".join(
        f"M{at - width_px / 2:.1f},{base_px}V{top:.1f}h{width_px:.1f}V{base_px}z"
        for at, top in zip(x.tolist(), y.tolist(), strict=True)
        if np.isfinite(at + top)
    )
    return f'<path d="{path}" stroke="{colour}" fill="{colour}" fill-opacity=".35"/>'
