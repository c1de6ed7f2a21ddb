#include "fault_log.h"

#include "require.h"

static void take_lock(void *context, mk_lock *lock)
{
    fault_log *log = context;
    REQUIRE(lock->word == 0);
    lock->word = 1;
    log->locks_held++;
    log->locks_taken++;
}

static void drop_lock(void *context, mk_lock *lock)
{
    fault_log *log = context;
    REQUIRE(lock->word == 1);
    lock->word = 0;
    log->locks_held--;
}

static void record(void *context, const mk_fault *fault)
{
    fault_log *log = context;
    REQUIRE(log->locks_held == 0);
    log->count++;
    log->last = *fault;
}

mk_hooks fault_log_hooks(fault_log *log)
{
    *log = (fault_log){0};
    return (mk_hooks){.lock = take_lock, .unlock = drop_lock, .fault = record, .context = log};
}

bool fault_log_take(fault_log *log, mk_fault_kind kind, uint64_t address)
{
    bool found = log->count == 1 && log->last.kind == kind && log->last.address == address;
    log->count = 0;
    return found;
}
