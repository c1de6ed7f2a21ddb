"""Reads the text off QEMU's screen, by matching each cell with the font that was built."""

import os
import re
import tempfile
from pathlib import Path

CELL_WIDTH, CELL_HEIGHT = 8, 16
UNREADABLE = "\N{REPLACEMENT CHARACTER}"


def read_font():
    """The character for each glyph, as a tuple of rows."""
    source = (Path(os.environ["MEMKIT_BUILD"]) / "kshell/drivers/font.c").read_text()
    return {tuple(map(int, rows.split(","))): chr(int(code))
            for code, rows in re.findall(r"\[(\d+)\] = \{(.*?)\}", source)}


def dump(machine):
    """The screen's width, its height, and three bytes for each pixel."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "screen.ppm"
        machine.qmp("screendump", {"filename": str(path)})
        data = path.read_bytes()
    header = re.match(rb"P6\s(\d+)\s(\d+)\s255\s", data)
    return int(header[1]), int(header[2]), data[header.end():]


def read_text(machine):
    """A pixel is ink if any of its colours is bright. The cursor's block reads as a space."""
    width, height, pixels = dump(machine)
    font = {**read_font(), (0xFF,) * CELL_HEIGHT: " "}
    bright = pixels.translate(b"0" * 0x80 + b"1" * 0x80)
    rows = []
    for start in range(0, len(bright), width * 3):
        red, green, blue = (int(bright[start + part:start + width * 3:3], 2) for part in range(3))
        rows.append((red | green | blue).to_bytes(width // CELL_WIDTH, "big"))
    lines = ("".join(font.get(cell, UNREADABLE) for cell in zip(*rows[top:top + CELL_HEIGHT]))
             for top in range(0, height - CELL_HEIGHT + 1, CELL_HEIGHT))
    return "\n".join(line.rstrip() for line in lines).rstrip()
