#include "firmware_log.h"

#include <stdio.h>

/* ECMA-48, section 5.4: ESC [ starts a sequence, and a byte from '@' to '~' ends it. */
static bool is_escape_code(firmware_log *log, char byte)
{
    if (byte == '\033') {
        log->state = LOG_AFTER_ESCAPE;
    } else if (log->state == LOG_AFTER_ESCAPE) {
        log->state = byte == '[' ? LOG_IN_SEQUENCE : LOG_TEXT;
    } else if (log->state == LOG_IN_SEQUENCE) {
        log->state = byte >= '@' && byte <= '~' ? LOG_TEXT : LOG_IN_SEQUENCE;
    } else {
        return false;
    }
    return true;
}

const char *firmware_log_add(firmware_log *log, char byte)
{
    char *line = log->lines[log->line_count % FIRMWARE_LOG_LINES];
    if (is_escape_code(log, byte)) {
        return NULL;
    }
    if (byte == '\n' && log->length > 0) {
        log->length = 0;
        log->lines[++log->line_count % FIRMWARE_LOG_LINES][0] = '\0';
        return line;
    }
    if (byte >= ' ' && byte <= '~' && log->length + 1 < sizeof(log->lines[0])) {
        line[log->length++] = byte;
        line[log->length] = '\0';
    }
    return NULL;
}

void firmware_log_show(const firmware_log *log)
{
    for (size_t step = 1; step <= FIRMWARE_LOG_LINES; step++) {
        const char *line = log->lines[(log->line_count + step) % FIRMWARE_LOG_LINES];
        if (*line) {
            fprintf(stderr, "  firmware: %s\n", line);
        }
    }
}
