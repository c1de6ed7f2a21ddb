/* A thread stands for a CPU: it has a slub handle of its own from its first allocation to its end.
 * Handles are never freed, but wait in a pool for the next thread.
 *
 * glibc still calls free after a thread's last destructor has run. A handle taken then would never
 * come back, so a thread that is ending, or that has only freed a little, borrows one for each
 * call.
 */
#include <pthread.h>
#include <stdlib.h>

#include "shim.h"

#define FREES_BEFORE_OWNING 64

typedef struct handle {
    struct handle *next;
    mk_slub_cpu *cpu;
} handle;

static pthread_key_t exit_key;
static mk_lock pool_lock;
static handle *pool;
static handle first_handle;

_Thread_local mk_slub_cpu *fast_cpu;
static _Thread_local struct {
    handle *held;
    bool owns_it;
    bool is_ending;
    unsigned borrowed_calls;
} thread;

static handle *take_handle(void)
{
    lock_take(&pool_lock);
    handle *taken = pool;
    pool = taken ? taken->next : NULL;
    lock_drop(&pool_lock);
    if (!taken) {
        size_t size_bytes = mk_slub_cpu_size(shim.slub);
        taken = pages_for_metadata(sizeof *taken + size_bytes);
        mk_slub_attach(shim.slub, taken + 1, size_bytes, &taken->cpu);
    }
    return taken;
}

static void return_handle(handle *returned)
{
    lock_take(&pool_lock);
    returned->next = pool;
    pool = returned;
    lock_drop(&pool_lock);
}

static void end_thread(void *held)
{
    fast_cpu = NULL;
    thread.owns_it = false;
    thread.is_ending = true;
    mk_slub_park(thread.held->cpu);
    return_handle(held);
}

void threads_start(void)
{
    first_handle.cpu = mk_slub_first_cpu(shim.slub);
    return_handle(&first_handle);
    if (pthread_key_create(&exit_key, end_thread) != 0) {
        say("no thread-specific key is left");
        abort();
    }
}

mk_slub_cpu *thread_enter(bool allocates)
{
    if (MK_LIKELY(thread.owns_it)) {
        return thread.held->cpu;
    }
    thread.held = take_handle();
    if (!thread.is_ending && (allocates || ++thread.borrowed_calls > FREES_BEFORE_OWNING)) {
        thread.owns_it = true;
        fast_cpu = shim.is_plain ? thread.held->cpu : NULL;
        /* This is the process's first key, and glibc stores the first 32 without allocating. */
        pthread_setspecific(exit_key, thread.held);
    }
    return thread.held->cpu;
}

void thread_leave(void)
{
    if (MK_UNLIKELY(!thread.owns_it)) {
        return_handle(thread.held);
    }
}
