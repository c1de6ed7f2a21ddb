#include "shell/keys.h"

enum {
    ESCAPE = 0x1B,
    RUBOUT = 0x7F
};

static bool after_return;

void keys_start(void)
{
    after_return = false;
}

static uint8_t plain_key(uint8_t byte)
{
    after_return = byte == '\r';
    return byte == '\n' ? KEY_ENTER : byte == RUBOUT ? KEY_BACKSPACE : byte;
}

static uint8_t key_of_sequence(uint8_t final, unsigned number)
{
    static const uint8_t arrows[] = {KEY_UP, KEY_DOWN, KEY_RIGHT, KEY_LEFT};
    static const uint8_t numbered[] = {
        [1] = KEY_HOME, [3] = KEY_DELETE, [4] = KEY_END, [7] = KEY_HOME, [8] = KEY_END};
    if (final >= 'A' && final <= 'D') {
        return arrows[final - 'A'];
    }
    if (final == '~' && number < sizeof numbered) {
        return numbered[number];
    }
    return final == 'H' ? KEY_HOME : final == 'F' ? KEY_END : KEY_UNKNOWN;
}

/* What follows ESC [ or ESC O: parameters, then a final byte from '@' up (ECMA-48, 5.4). A control
 * character ends a broken sequence, so that Enter and Ctrl-C always work. */
static uint8_t read_sequence(void)
{
    unsigned number = 0;
    uint8_t byte = console_read();
    for (; byte >= '0' && byte <= '9'; byte = console_read()) {
        number = number < 100 ? number * 10 + byte - '0' : number;
    }
    while (byte >= ' ' && byte < '@') {
        byte = console_read();
    }
    return byte < ' ' ? plain_key(byte) : key_of_sequence(byte, number);
}

uint8_t keys_read(void)
{
    uint8_t byte = console_read();
    if (byte == '\n' && after_return) {
        byte = console_read();
    }
    after_return = false;
    while (byte == ESCAPE) {
        byte = console_read();
        if (byte == '[' || byte == 'O') {
            return read_sequence();
        }
    }
    return plain_key(byte);
}
