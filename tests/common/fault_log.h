/* Hooks for tests: they record reports, and verify that locks are used properly. */
#ifndef TESTS_FAULT_LOG_H
#define TESTS_FAULT_LOG_H

#include <memkit/hooks.h>

typedef struct fault_log {
    size_t count; /* reports since the last fault_log_take */
    mk_fault last;
    size_t locks_held;
    size_t locks_taken;
} fault_log;

/* Empties the log and gives hooks that write to it, for one thread. They abort on a lock taken
 * twice, a lock released while free, and a report made with a lock held. */
mk_hooks fault_log_hooks(fault_log *log);

/* Whether exactly this one report has arrived. Forgets it either way. */
bool fault_log_take(fault_log *log, mk_fault_kind kind, uint64_t address);

#endif
