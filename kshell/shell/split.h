/* Cuts a line into commands at ";", and commands into words at spaces. "#" starts a comment.
 * Between double quotes, all three are ordinary characters. */
#ifndef KSHELL_SHELL_SPLIT_H
#define KSHELL_SHELL_SPLIT_H

#include "shell/command.h"

typedef enum split_status {
    SPLIT_OK,
    SPLIT_END, /* no command is left */
    SPLIT_TOO_MANY_WORDS,
    SPLIT_OPEN_QUOTE, /* the command is filled in as if the line ended with a quote */
    SPLIT_CONTROL_CHARACTER
} split_status;

typedef struct split_command {
    const char *start; /* these three point into the line */
    const char *last_word;
    const char *end;
    const char *name; /* the words are kept in `storage` */
    shell_arguments arguments;
    char storage[SHELL_LINE_LIMIT + 2];
} split_command;

/* Reads the next command that has any words, and moves `*cursor` past it. The line may be one
 * character longer than SHELL_LINE_LIMIT. */
split_status split_next(const char **cursor, split_command *command);

/* Spaces do not count. */
bool split_is_control(char character);

/* Whether `word` needs quotes to stay one word. */
bool split_needs_quotes(const char *word);

#endif
