#!/usr/bin/env python3
"""Writes the tour as C, so that every boot has it: embed_tour.py SCRIPT OUTPUT"""
import sys
from pathlib import Path


def main(script_path: str, output_path: str) -> None:
    lines = Path(script_path).read_bytes().splitlines(keepends=True)
    rows = "".join(f"    {', '.join(map(str, line))},\n" for line in lines)
    Path(output_path).write_text(
        '#include "commands/commands.h"\n\n'
        f"static const unsigned char text[] = {{\n{rows}}};\n\n"
        'const shell_file tour_file = {"tour", text, sizeof text};\n')


if __name__ == "__main__":
    main(*sys.argv[1:])
