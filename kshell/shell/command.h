/* What a command is, and what the shell does for it.
 *
 * A new command is a `const shell_command NAME_command` in commands/, and a row in
 * commands/table.def. It prints with kprintf. It has failed exactly if shell_error was called while
 * it ran, and unless its comment says otherwise, a function here that returns false has done that.
 */
#ifndef KSHELL_SHELL_COMMAND_H
#define KSHELL_SHELL_COMMAND_H

#include <memkit/status.h>

#include "drivers/console.h"

enum {
    SHELL_LINE_LIMIT = 1024, /* characters in a line */
    SHELL_WORD_LIMIT = 32,   /* words in a command, its name included */
    SHELL_COMPLETED_ARGUMENTS = 2
};

/* The words after the command's name. `words[count]` is NULL. */
typedef struct shell_arguments {
    size_t count;
    const char *words[SHELL_WORD_LIMIT];
} shell_arguments;

/* A list of names: gives each in turn, and NULL for the index after the last. */
typedef const char *shell_names(size_t index);

typedef struct shell_command {
    const char *name;
    const char *usage;   /* its arguments, such as "ADDR SIZE"; NULL for none */
    const char *summary; /* for the list in `help`: lower case, at most 44 characters */
    const char *details; /* for `help NAME`: sentences, in lines of up to 78 columns; or NULL */
    const char *example; /* a line that works in a fresh shell */
    size_t least_arguments;
    size_t most_arguments;
    shell_names *completions[SHELL_COMPLETED_ARGUMENTS]; /* what Tab offers; each may be NULL */
    void (*run)(shell_arguments *arguments);
} shell_command;

typedef struct shell_file {
    const char *name;
    const void *data;
    size_t size_bytes;
} shell_file;

/* Fails the running command. Its first message is printed as "error: ...", and later ones as
 * indented details. The format has no final newline. Always returns false. */
bool shell_error(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Fails the running command with its usage line. Always returns false. */
bool shell_usage_error(void);

/* How many times shell_error has been called, to see whether a library call was reported. */
size_t shell_error_count(void);

/* Whether Ctrl-C has been pressed. If so, the command has failed with "error: interrupted", and
 * should clean up and return. Boot CPU only. It reads I/O ports, so call it every few thousand
 * operations or each line of output, and not while timing. */
bool shell_interrupted(void);

/* `what` names the argument in the error: "size", "page count". Numbers are decimal or 0x..., with
 * an optional K, M or G. */
bool shell_parse_number(const char *word, const char *what, uint64_t *value);
bool shell_parse_size(const char *word, const char *what, size_t *value);

/* A number or a handle, with an optional offset: 0x1000, %1, %1+16, %1-1. */
bool shell_parse_address(const char *word, uintptr_t *address);

/* Removes the word "NAME=VALUE" from the arguments and gives VALUE, or NULL if it is not there. */
const char *shell_take_option(shell_arguments *arguments, const char *name);

/* Commands, keywords and names match in any letter case. */
bool shell_word_is(const char *word, const char *name);

/* Finds `word` in a list. The error suggests the nearest name, and lists the others. */
bool shell_choose(const char *word, const char *what, shell_names *names, size_t *index);

/* As shell_choose, but says nothing where the word is not in the list. */
bool shell_look_up(const char *word, shell_names *names, size_t *index);

/* The files that came with the boot. shell_find_file fails the command where it gives NULL. */
const char *shell_file_names(size_t index);
const shell_file *shell_find_file(const char *name);

/* For "%zu page%s". */
static inline const char *shell_plural(uint64_t count)
{
    return count == 1 ? "" : "s";
}

#endif
