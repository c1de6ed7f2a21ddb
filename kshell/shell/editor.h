/* Reads a line at the prompt, with editing, history and completion. */
#ifndef KSHELL_SHELL_EDITOR_H
#define KSHELL_SHELL_EDITOR_H

enum {
    EDITOR_HISTORY_LINES = 64
};

typedef enum editor_status {
    EDITOR_OK, /* Ctrl-C gives an empty line */
    EDITOR_TOO_LONG,
    EDITOR_END /* Ctrl-D on an empty line */
} editor_status;

/* Empties the history. */
void editor_start(void);

/* Prints the prompt and reads. `*text` is good until the next call. */
editor_status editor_read_line(const char **text);

#endif
