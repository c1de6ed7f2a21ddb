/* What Tab does: completes a command's name, or one of the names that the command offers. */
#ifndef KSHELL_SHELL_COMPLETE_H
#define KSHELL_SHELL_COMPLETE_H

#include "shell/command.h"

typedef struct completion {
    size_t match_count;
    size_t word_start; /* in the line */
    char
        word[SHELL_LINE_LIMIT + 1]; /* what to put there; for several matches, their common start */
    bool extends;                   /* whether that says more than what was typed */
} completion;

/* Completes the word that ends at `line[length]`. */
void complete_word(const char *line, size_t length, completion *result);

/* Prints the names that complete_word matched. */
void complete_list(const char *line, size_t length);

#endif
