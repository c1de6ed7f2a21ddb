/* The console: a serial port, a screen and a keyboard, of which any may be missing.
 *
 * Output goes to every device that is there, and input comes from any. Nothing here allocates.
 * Any CPU may print; only the boot CPU reads. */
#ifndef KSHELL_DRIVERS_CONSOLE_H
#define KSHELL_DRIVERS_CONSOLE_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* A linear framebuffer of 32-bit pixels, mapped and writable for good. */
typedef struct console_screen {
    void *pixels;
    uint32_t width;
    uint32_t height;
    uint32_t pitch_bytes;
    uint32_t red_mask;
    uint32_t green_mask;
    uint32_t blue_mask;
} console_screen;

/* In the order of the ANSI colour numbers. */
typedef enum console_colour {
    CONSOLE_PLAIN,
    CONSOLE_RED,
    CONSOLE_GREEN,
    CONSOLE_YELLOW,
    CONSOLE_BLUE,
    CONSOLE_MAGENTA,
    CONSOLE_CYAN
} console_colour;

#define CONSOLE_CONTROL(letter) ((letter)&0x1F)

/* Finds the serial port and the keyboard. It needs only port I/O, so it can be the first call.
 * `terminal` says that a person's terminal is on the serial line, which then gets colour too. */
void console_start(bool terminal);

/* Adds the screen, and shows there the end of what has been printed so far. */
void console_add_screen(const console_screen *screen);

/* For a panic: from now on, printing waits for no other CPU. */
void console_stop_locking(void);

/* "\n" starts a new line, "\r" goes to the start of this one, and "\b" one column back. */
void console_write(const char *text, size_t length);
void kprintf(const char *format, ...) __attribute__((format(printf, 1, 2)));
void kvprintf(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));
void console_set_colour(console_colour colour);
void console_clear(void);

/* Waits for a byte of input. The keyboard sends what a terminal would: ESC [ A for up, and so on. */
uint8_t console_read(void);

/* Whether Ctrl-C is among the input that waits. If so, the input up to it is dropped. */
bool console_take_interrupt(void);

/* Whether somebody is known to be watching: there is a terminal, or a key has been pressed. */
bool console_is_attended(void);

#endif
