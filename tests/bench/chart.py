"""Draws the times on each trace as groups of bars, in SVG."""

from html import escape

WIDTH = 720
LEFT = 190
BAR_WIDTH = 470
BAR_HEIGHT = 14
GROUP_GAP = 12
TOP = 40
OURS = "#1a66c2"
OTHERS = "#a9b1ba"


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(words)}</text>'


def draw(groups: dict[str, dict[str, float]]) -> str:
    """`groups` has the nanoseconds for each operation, by trace and then by allocator."""
    scale = BAR_WIDTH / max(time for times in groups.values() for time in times.values())
    bold = 'font-weight="bold"'
    parts = [text(10, 22, "Nanoseconds for each operation: shorter is faster", bold)]
    y = TOP
    for trace, times in groups.items():
        parts.append(text(10, y + 11, trace, bold))
        for allocator, time in times.items():
            colour = OURS if allocator == "memkit" else OTHERS
            parts += [text(LEFT - 6, y + 11, allocator, 'text-anchor="end"'),
                      f'<rect x="{LEFT}" y="{y + 1}" width="{time * scale:.1f}" '
                      f'height="{BAR_HEIGHT - 2}" fill="{colour}"/>',
                      text(LEFT + time * scale + 5, y + 11, f"{time:.1f}")]
            y += BAR_HEIGHT
        y += GROUP_GAP
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y}" '
                      'font-family="sans-serif" font-size="12">',
                      '<rect width="100%" height="100%" fill="white"/>', *parts, "</svg>", ""])
