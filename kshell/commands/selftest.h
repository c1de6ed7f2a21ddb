/* The part of `selftest` that has a file of its own. */
#ifndef KSHELL_COMMANDS_SELFTEST_H
#define KSHELL_COMMANDS_SELFTEST_H

/* Allocates, fills, verifies and frees every free page. Gives NULL, or what went wrong. */
const char *selftest_all_memory(void);

#endif
