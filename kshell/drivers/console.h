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

#include "boot_info.h"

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

/* Finds the serial port and the keyboard. It needs only port I/O and keeps no pointer, so it can
 * be the first call. Sends BOOT_MARK_START to a host that listens. */
void console_start(const boot_options *options);

/* Adds the screen, whose `pixels` are mapped for good, and shows there the end of what has been
 * printed so far. */
void console_add_screen(const boot_framebuffer *framebuffer, void *pixels);

/* Sends one of the boot protocol's marks to a host that listens. Printed text never holds one. */
void console_mark(char mark);

/* Waits until all that was printed has left the serial port. */
void console_drain(void);

/* For a panic: from now on, printing waits for no other CPU. */
void console_stop_locking(void);

/* "\n" starts a new line, "\r" goes to the start of this one, and "\b" one column back. */
void console_write(const char *text, size_t length);
void kprintf(const char *format, ...) __attribute__((format(printf, 1, 2)));
void kvprintf(const char *format, va_list arguments) __attribute__((format(printf, 1, 0)));
void console_set_colour(console_colour colour);
void console_clear(void);

/* The width of the narrowest device. */
size_t console_columns(void);

/* Waits for a byte of input. The keyboard sends what a terminal would: ESC [ A for up, and so on. */
uint8_t console_read(void);

/* Whether Ctrl-C is among the input that waits. If so, the input up to it is dropped. */
bool console_take_interrupt(void);

/* Whether somebody is known to be watching: there is a terminal, or a key has been pressed. */
bool console_is_attended(void);

#endif
