/* A framebuffer is slow to write and slower to read, so it is never scrolled. The text lives in a
 * ring of lines, and painting draws only the cells that differ from what is shown:
 *
 *     lines[n % MOST_ROWS]  --screen_paint-->  shown[row]  and the pixels
 *
 * A burst of output therefore costs a few paintings, not one for each line. */
#include "drivers/screen.h"

#include <memkit/base/bits.h>

#include "drivers/font.h"

enum {
    MOST_COLUMNS = 256,
    MOST_ROWS = 128,
    LEAST_COLUMNS = 40,
    EARLY_COLUMNS = 80,   /* until there is a screen */
    SCALE_WIDTH = 1280,   /* the font grows by its own size for each such width ... */
    SCALE_HEIGHT = 720,   /* ... and height */
    REST_PER_PAINTING = 8 /* how much longer to go without painting than the last one took */
};

/* A cell is a character, a colour above it, and a mark for the cursor. 0 is blank. */
typedef uint16_t cell;
enum {
    CELL_CHARACTER = 0x7F,
    CELL_CURSOR = 0x80,
    CELL_COLOUR_SHIFT = 8
};

static const uint32_t background_rgb = 0x14161B;
static const uint32_t palette_rgb[] = {
    [CONSOLE_PLAIN] = 0xD0D3D8,  [CONSOLE_RED] = 0xF2706B,  [CONSOLE_GREEN] = 0x8CCB6E,
    [CONSOLE_YELLOW] = 0xE8C462, [CONSOLE_BLUE] = 0x6CA6F0, [CONSOLE_MAGENTA] = 0xCD8BE6,
    [CONSOLE_CYAN] = 0x5CC8CF,
};

static struct {
    cell lines[MOST_ROWS][MOST_COLUMNS];
    size_t line; /* the cursor's, counted since the last clear */
    size_t column;
    bool changed; /* since the last painting */
} text;

static struct {
    boot_framebuffer framebuffer;
    uint8_t *pixels;
    size_t columns; /* 0 until there is a screen */
    size_t rows;
    size_t scale;
    uint64_t next_painting; /* by the time-stamp counter */
    cell shown[MOST_ROWS][MOST_COLUMNS];
} screen;

static uint32_t pixel_of(uint32_t rgb)
{
    return (rgb >> 16) << screen.framebuffer.red_shift |
           (rgb >> 8 & 0xFF) << screen.framebuffer.green_shift |
           (rgb & 0xFF) << screen.framebuffer.blue_shift;
}

static volatile uint32_t *pixel_row(size_t y)
{
    return (volatile uint32_t *)(void *)(screen.pixels + y * screen.framebuffer.row_bytes);
}

size_t screen_start(const boot_framebuffer *framebuffer, void *pixels)
{
    size_t scale = MK_MIN(framebuffer->width / SCALE_WIDTH, framebuffer->height / SCALE_HEIGHT);
    scale = MK_MAX(scale, 1);
    size_t columns = MK_MIN(framebuffer->width / (FONT_WIDTH * scale), MOST_COLUMNS);
    size_t rows = MK_MIN(framebuffer->height / (FONT_HEIGHT * scale), MOST_ROWS);
    if (!pixels || columns < LEAST_COLUMNS || rows == 0) {
        return 0;
    }
    screen.framebuffer = *framebuffer;
    screen.pixels = pixels;
    screen.columns = columns;
    screen.rows = rows;
    screen.scale = scale;

    uint32_t background = pixel_of(background_rgb);
    for (size_t y = 0; y < framebuffer->height; y++) {
        volatile uint32_t *row = pixel_row(y);
        for (size_t x = 0; x < framebuffer->width; x++) {
            row[x] = background;
        }
    }
    return columns;
}

static void start_line(void)
{
    text.line++;
    text.column = 0;
    mk_memset(text.lines[text.line % MOST_ROWS], 0, sizeof text.lines[0]);
}

void screen_put(uint8_t byte, console_colour colour)
{
    text.changed = true;
    if (byte == '\n') {
        start_line();
    } else if (byte == '\r') {
        text.column = 0;
    } else if (byte == '\b') {
        text.column -= text.column > 0;
    } else if (!console_continues_character(byte)) {
        if (text.column >= (screen.columns ? screen.columns : EARLY_COLUMNS)) {
            start_line();
        }
        unsigned character = byte <= CELL_CHARACTER ? byte : '?';
        text.lines[text.line % MOST_ROWS][text.column++] =
            (cell)(character == ' ' ? 0 : character | (unsigned)colour << CELL_COLOUR_SHIFT);
    }
}

void screen_clear(void)
{
    mk_memset(&text, 0, sizeof text);
    text.changed = true;
}

static void draw_cell(size_t row, size_t column, cell value)
{
    uint32_t ink = pixel_of(palette_rgb[value >> CELL_COLOUR_SHIFT]);
    uint32_t paper = pixel_of(background_rgb);
    const uint8_t *glyph = font_glyphs[value & CELL_CHARACTER];
    unsigned inversion = value & CELL_CURSOR ? 0xFF : 0;
    size_t scale = screen.scale;

    for (size_t y = 0; y < FONT_HEIGHT * scale; y++) {
        volatile uint32_t *pixel =
            pixel_row(row * FONT_HEIGHT * scale + y) + column * FONT_WIDTH * scale;
        unsigned bits = glyph[y / scale] ^ inversion;
        for (unsigned bit = 1U << (FONT_WIDTH - 1); bit != 0; bit >>= 1) {
            for (size_t repeat = 0; repeat < scale; repeat++) {
                *pixel++ = bits & bit ? ink : paper;
            }
        }
    }
}

bool screen_paint(void (*poll)(void))
{
    if (!text.changed || screen.columns == 0) {
        return false;
    }
    uint64_t start = __builtin_ia32_rdtsc();
    size_t top_line = text.line < screen.rows ? 0 : text.line - screen.rows + 1;
    for (size_t row = 0; row < screen.rows; row++) {
        size_t line = top_line + row;
        for (size_t column = 0; column < screen.columns; column++) {
            cell value = text.lines[line % MOST_ROWS][column];
            if (line == text.line && column == text.column) {
                value |= CELL_CURSOR;
            }
            if (screen.shown[row][column] != value) {
                screen.shown[row][column] = value;
                draw_cell(row, column, value);
            }
        }
        poll();
    }
    text.changed = false;
    uint64_t end = __builtin_ia32_rdtsc();
    screen.next_painting = end + (end - start) * REST_PER_PAINTING;
    return true;
}

void screen_paint_if_due(void (*poll)(void))
{
    if (__builtin_ia32_rdtsc() >= screen.next_painting) {
        screen_paint(poll);
    }
}
