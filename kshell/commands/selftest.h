/* What the two files of `selftest` share. */
#ifndef KSHELL_COMMANDS_SELFTEST_H
#define KSHELL_COMMANDS_SELFTEST_H

/* A job for cpus_run that leaves objects and pages in the CPU's caches. */
void selftest_fill_caches(void *context);

/* Allocates, fills, verifies and frees every free page. Gives NULL, or what went wrong. */
const char *selftest_all_memory(void);

#endif
