#!/usr/bin/env python3
"""Writes the ASCII glyphs of an 8x16 console font as C: make_font.py FONT OUTPUT

The font is in version 1 of the PC Screen Font format, with a Unicode table, and may be gzipped.
"""
import gzip
import struct
import sys
from pathlib import Path

GZIP_MAGIC = b"\x1f\x8b"
PSF1_MAGIC = b"\x36\x04"
HEADER_BYTES = 4
HEIGHT = 16
MODE_512_GLYPHS = 0x01
MODE_HAS_TABLE = 0x06
END_OF_GLYPH = 0xFFFF
START_OF_SEQUENCE = 0xFFFE
PRINTABLE = range(0x20, 0x7F)


def read_glyphs(font: bytes) -> dict[int, bytes]:
    """Gives the rows of each code point that has a glyph to itself."""
    if len(font) < HEADER_BYTES or not font.startswith(PSF1_MAGIC):
        raise ValueError("not a PSF1 font")
    mode, height = font[2:HEADER_BYTES]
    if height != HEIGHT or not mode & MODE_HAS_TABLE:
        raise ValueError("not an 8x16 font with a Unicode table")
    table_start = HEADER_BYTES + (512 if mode & MODE_512_GLYPHS else 256) * HEIGHT
    glyphs: dict[int, bytes] = {}
    offset, in_sequence = HEADER_BYTES, False
    for (code,) in struct.iter_unpack("<H", font[table_start:]):
        if code == END_OF_GLYPH:
            offset, in_sequence = offset + HEIGHT, False
        elif code == START_OF_SEQUENCE:
            in_sequence = True
        elif not in_sequence:
            glyphs.setdefault(code, font[offset:offset + HEIGHT])
    if not all(code in glyphs for code in PRINTABLE):
        raise ValueError("some ASCII characters are missing")
    return glyphs


def main(font_path: str, output_path: str) -> None:
    font = Path(font_path).read_bytes()
    try:
        glyphs = read_glyphs(gzip.decompress(font) if font.startswith(GZIP_MAGIC) else font)
    except (ValueError, struct.error) as error:
        sys.exit(f"{font_path}: {error}")
    rows = "".join(f"    [{code}] = {{{', '.join(map(str, glyphs[code]))}}},\n"
                   for code in PRINTABLE)
    Path(output_path).write_text(
        "/* Made from Spleen, by Frederic Cambus, under the BSD 2-Clause licence. */\n"
        '#include "drivers/font.h"\n\n'
        f"const uint8_t font_glyphs[128][FONT_HEIGHT] = {{\n{rows}}};\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
