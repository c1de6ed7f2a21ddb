/* MEMKIT_TRACE: writes each call as a line of a native trace.
 *
 * One lock covers a call and its line, so the lines are in a true order. Each line is written at
 * once, so a crash or _exit loses none. A child of fork records nothing, since its blocks have the
 * parent's ids. A program that finds the file being written by another writes FILE.PID. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <pthread.h>
#include <string.h>
#include <sys/file.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "shim.h"

#define HIGH_DESCRIPTOR 500 /* out of the way of programs that pick their own numbers */

/* A block keeps its id when it moves, so ids are stored: in libbase's table, taking every 16 bytes
 * of address for a page. */
static const mk_sparse_shape shape = {.entry_bytes = sizeof(uintptr_t),
                                      .span_bytes = (uint64_t)1 << 36};
static mk_page_store store;
static mk_sparse ids;
static uintptr_t last_id;
static mk_lock lock;
static int file = -1;

static void stop(void)
{
    close(file);
    file = -1;
}

static void fail(int error)
{
    say("MEMKIT_TRACE: recording stops here: %s", strerrordesc_np(error));
    stop();
}

FORMAT_LIKE_PRINTF(1, 2) static void write_line(const char *format, ...)
{
    char line[80];
    va_list arguments;
    va_start(arguments, format);
    size_t length = format_buffer_v(line, sizeof line, format, arguments);
    va_end(arguments);
    int saved_errno = errno;
    for (size_t done = 0; file >= 0 && done < length;) {
        /* Not write(), where the thread could be cancelled with the lock held. */
        long written = syscall(SYS_write, file, line + done, length - done);
        if (written >= 0) {
            done += (size_t)written;
        } else if (errno != EINTR) {
            fail(errno);
        }
    }
    errno = saved_errno;
}

static int open_alone(const char *path)
{
    int opened = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    if (opened >= 0 && flock(opened, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK) {
        char other[PATH_MAX + 16];
        close(opened);
        format_buffer(other, sizeof other, "%s.%d", path, getpid());
        opened = open(other, O_WRONLY | O_CREAT | O_CLOEXEC, 0666);
    }
    return opened;
}

void record_start(const char *path)
{
    file = open_alone(path);
    if (file < 0) {
        say("MEMKIT_TRACE: cannot write %s: %s", path, strerrordesc_np(errno));
        _exit(2);
    }
    (void)!ftruncate(file, 0); /* a pipe cannot be, and need not be */
    int moved = fcntl(file, F_DUPFD_CLOEXEC, HIGH_DESCRIPTOR);
    if (moved >= 0) {
        close(file);
        file = moved;
    }
    void *cursor = pages_for_metadata(mk_sparse_metadata_size(shape));
    mk_page_store_init(&store, &cursor, &page_source, NULL, 0);
    mk_sparse_init(&ids, &cursor, shape, &store);
    pthread_atfork(NULL, NULL, stop);
    write_line("# malloc calls, recorded by libmemkit-malloc.so\n");
}

void record_begin(void)
{
    lock_take(&lock);
}

void record_end(void)
{
    lock_drop(&lock);
}

static void remember(const void *block, uintptr_t id)
{
    if (!mk_sparse_set(&ids, (uintptr_t)block / MALLOC_ALIGNMENT, id)) {
        fail(ENOMEM);
    }
}

static uintptr_t forget(const void *block)
{
    uintptr_t id = mk_sparse_get(&ids, (uintptr_t)block / MALLOC_ALIGNMENT);
    remember(block, 0);
    return id;
}

void record_alloc(const void *block, size_t size_bytes, size_t alignment, bool zeroed)
{
    if (file < 0) {
        return;
    }
    remember(block, ++last_id);
    if (alignment > MALLOC_ALIGNMENT) {
        write_line("m %" PRIuPTR " %zu %zu\n", last_id, size_bytes, alignment);
    } else {
        write_line("%c %" PRIuPTR " %zu\n", zeroed ? 'z' : 'a', last_id, size_bytes);
    }
}

void record_resize(const void *old_block, const void *block, size_t size_bytes)
{
    if (file >= 0) {
        uintptr_t id = forget(old_block);
        remember(block, id);
        write_line("r %" PRIuPTR " %zu\n", id, size_bytes);
    }
}

void record_free(const void *block)
{
    if (file >= 0) {
        write_line("f %" PRIuPTR "\n", forget(block));
    }
}
