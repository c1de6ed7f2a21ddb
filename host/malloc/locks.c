/* Locks, and keeping them sound across fork.
 *
 * A child must not inherit a lock that another thread holds. Locks lie inside the libraries'
 * instances, so each one joins a list, linked through `saved`, when it is first taken. Before a
 * fork, the forking thread takes them all. */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <sys/single_threaded.h>
#include <time.h>

#include "shim.h"

#define SPINS 200
#define YIELDS 20

/* The list's head, which also guards it. The list is a ring, so `saved` is never 0 on it. */
static mk_lock all_locks;
static _Thread_local bool holds_all;

static mk_lock *next_lock(const mk_lock *lock)
{
    return lock->saved ? (mk_lock *)lock->saved : &all_locks;
}

static bool try_take(mk_lock *lock)
{
    return __atomic_exchange_n(&lock->word, 1, __ATOMIC_ACQUIRE) == 0;
}

static bool try_for_a_while(mk_lock *lock)
{
    for (int spin = 0; spin < SPINS; spin++) {
        if (MK_LOAD(lock->word) == 0 && try_take(lock)) {
            return true;
        }
#if defined(__x86_64__) || defined(__i386__)
        __builtin_ia32_pause();
#endif
    }
    return false;
}

/* Sleeping in the end lets a holder of lower priority run. */
MK_COLD static void wait_for(mk_lock *lock)
{
    int saved_errno = errno;
    int cancel_state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    for (unsigned round = 0; !try_for_a_while(lock); round++) {
        if (round < YIELDS) {
            sched_yield();
        } else {
            nanosleep(&(struct timespec){.tv_nsec = 50000}, NULL);
        }
    }
    pthread_setcancelstate(cancel_state, NULL);
    errno = saved_errno;
}

MK_COLD static void join_list(mk_lock *lock)
{
    wait_for(&all_locks);
    if (!lock->saved) {
        MK_STORE(lock->saved, (uintptr_t)next_lock(&all_locks));
        all_locks.saved = (uintptr_t)lock;
    }
    MK_STORE_RELEASE(all_locks.word, 0);
}

void lock_take(mk_lock *lock)
{
    /* Other libraries' fork handlers may allocate while this thread holds everything. */
    if (__libc_single_threaded || holds_all) {
        return;
    }
    if (!MK_LOAD(lock->saved)) {
        join_list(lock);
    }
    if (!try_take(lock)) {
        wait_for(lock);
    }
}

void lock_drop(mk_lock *lock)
{
    if (!holds_all) {
        MK_STORE_RELEASE(lock->word, 0);
    }
}

static void drop_until(const mk_lock *end)
{
    mk_lock *lock = &all_locks;
    for (lock = next_lock(lock); lock != end; lock = next_lock(lock)) {
        MK_STORE_RELEASE(lock->word, 0);
    }
    MK_STORE_RELEASE(all_locks.word, 0);
}

/* The list is not in lock order, so where one lock stays busy, all are let go for a moment. */
static void take_all(void)
{
    for (;;) {
        wait_for(&all_locks);
        mk_lock *lock = next_lock(&all_locks);
        while (lock != &all_locks && try_for_a_while(lock)) {
            lock = next_lock(lock);
        }
        if (lock == &all_locks) {
            holds_all = true;
            return;
        }
        drop_until(lock);
        wait_for(lock);
        MK_STORE_RELEASE(lock->word, 0);
    }
}

static void drop_all(void)
{
    holds_all = false;
    drop_until(&all_locks);
}

void locks_watch_fork(void)
{
    pthread_atfork(take_all, drop_all, drop_all);
}

static void lock_hook(void *context, mk_lock *lock)
{
    (void)context;
    lock_take(lock);
}

static void unlock_hook(void *context, mk_lock *lock)
{
    (void)context;
    lock_drop(lock);
}

const mk_hooks shim_hooks = {.lock = lock_hook, .unlock = unlock_hook, .fault = report_fault};
