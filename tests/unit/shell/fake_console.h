/* A console for the host: it types given bytes, and keeps what a terminal would show. */
#ifndef TESTS_UNIT_SHELL_FAKE_CONSOLE_H
#define TESTS_UNIT_SHELL_FAKE_CONSOLE_H

#include "drivers/console.h"

enum {
    FAKE_CONSOLE_COLUMNS = 80
};

/* Clears the screen. After the last of `keys` come Ctrl-D and Ctrl-C, by turns and for ever. */
void fake_console_start(const void *keys, size_t key_count, bool attended);

/* The text on the screen, with backspaces applied and no spaces at the ends of lines. A long line
 * is kept in one piece. Output past half a megabyte starts the screen afresh. */
const char *fake_console_text(void);

size_t fake_console_prompt_marks(void);

#endif
