/* Turns a terminal's bytes into keys. */
#ifndef KSHELL_SHELL_KEYS_H
#define KSHELL_SHELL_KEYS_H

#include "drivers/console.h"

/* A key that has a control character in Emacs is given as that character. */
enum {
    KEY_HOME = CONSOLE_CONTROL('A'),
    KEY_LEFT = CONSOLE_CONTROL('B'),
    KEY_CANCEL = CONSOLE_CONTROL('C'),
    KEY_END_OF_INPUT = CONSOLE_CONTROL('D'),
    KEY_END = CONSOLE_CONTROL('E'),
    KEY_RIGHT = CONSOLE_CONTROL('F'),
    KEY_BACKSPACE = CONSOLE_CONTROL('H'),
    KEY_TAB = CONSOLE_CONTROL('I'),
    KEY_ERASE_TO_END = CONSOLE_CONTROL('K'),
    KEY_CLEAR_SCREEN = CONSOLE_CONTROL('L'),
    KEY_ENTER = CONSOLE_CONTROL('M'),
    KEY_DOWN = CONSOLE_CONTROL('N'),
    KEY_UP = CONSOLE_CONTROL('P'),
    KEY_ERASE_TO_START = CONSOLE_CONTROL('U'),
    KEY_ERASE_WORD = CONSOLE_CONTROL('W'),
    KEY_DELETE = 0x7F,
    KEY_UNKNOWN = 0
};

void keys_start(void);

/* Waits for a key, or for one byte of a character. CR, LF and CR LF are each one KEY_ENTER. */
uint8_t keys_read(void);

#endif
