"""What a measurement yields, and how it is shown as text and as Markdown."""

import os
import platform
import re
import statistics
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path


class Samples:
    """Repeated measurements, by subject and allocator."""

    def __init__(self) -> None:
        self.values: dict[tuple[str, str], list[float]] = defaultdict(list)

    def add(self, subject: str, allocator: str, value: float) -> None:
        self.values[subject, allocator].append(value)

    def median(self, subject: str, allocator: str) -> float:
        return statistics.median(self.values[subject, allocator])

    def mean_over(self, subjects: list[Path], allocator: str) -> float:
        return statistics.geometric_mean(self.median(path.name, allocator) for path in subjects)

    def cell(self, subject: str, allocator: str) -> str:
        """The median, and half the range as a share of it."""
        values = self.values[subject, allocator]
        middle = statistics.median(values)
        return f"{middle:.2f} ±{(max(values) - min(values)) / 2 / middle:.0%}"


@dataclass
class Section:
    title: str
    table: list[list[str]]  # the first row is the heading
    targets: list[list[str]] = field(default_factory=list)
    bars: dict[str, dict[str, float]] = field(default_factory=dict)

    def at_least(self, what: str, value: float, bound: float) -> None:
        self.add_target(what, value, f"at least {bound:.3g}", value >= bound)

    def at_most(self, what: str, value: float, bound: float) -> None:
        self.add_target(what, value, f"at most {bound:.3g}", value <= bound)

    def add_target(self, what: str, value: float, bound: str, is_met: bool) -> None:
        shown = str(value) if isinstance(value, int) else f"{value:.2f}"
        self.targets.append([what, shown, bound, "met" if is_met else "MISSED"])


def columns(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows)]
    return ["  ".join(cell.rjust(width) if index else cell.ljust(width)
                      for index, (cell, width) in enumerate(zip(row, widths))) for row in rows]


def plain_text(section: Section) -> str:
    lines = [section.title, "", *columns(section.table), ""]
    return "\n".join(lines + [*columns(section.targets), ""] * bool(section.targets))


def markdown_table(rows: list[list[str]]) -> list[str]:
    cells = [[re.sub(r"([\\|<>*`\[\]&])", r"\\\1", cell) for cell in row] for row in rows]
    cells.insert(1, ["---"] + ["--:"] * (len(rows[0]) - 1))
    return [f"| {' | '.join(row)} |" for row in cells] + [""]


def hardware() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    processor = found.group(1) if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {' '.join(platform.libc_ver())}"


def markdown(sections: list[Section]) -> str:
    lines = ["# Figures", "",
             "`./run bench` writes this page; [benchmarks.md](benchmarks.md) gives the method.",
             f"Measured on: {hardware()}.", "", "## Targets", ""]
    targets = [target for section in sections for target in section.targets]
    lines += markdown_table([["", "measured", "target", ""], *targets])
    for section in sections:
        lines += [f"## {section.title}", ""]
        lines += ["![Speed on each trace](speed.svg)", ""] * bool(section.bars)
        lines += markdown_table(section.table)
    return "\n".join(lines)
