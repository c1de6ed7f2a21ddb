/* Text on a framebuffer. Text is kept from the start, and shown once there is a screen. */
#ifndef KSHELL_DRIVERS_SCREEN_H
#define KSHELL_DRIVERS_SCREEN_H

#include "drivers/console.h"

/* Returns the number of columns, or 0 for a screen that is too small to use. */
size_t screen_start(const boot_framebuffer *framebuffer, void *pixels);

/* These change only the text. The two calls below bring the pixels up to date. */
void screen_put(uint8_t byte, console_colour colour);
void screen_clear(void);

/* Painting takes long enough for a serial port to overflow, so it calls `poll` as it goes. Returns
 * whether there was anything to paint. */
bool screen_paint(void (*poll)(void));

/* Paints, unless painting would then take more than a small share of the CPU's time. */
void screen_paint_if_due(void (*poll)(void));

#endif
