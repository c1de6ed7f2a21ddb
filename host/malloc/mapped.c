/* Huge blocks. Each is a mapping of its own, so it comes zeroed and untouched, grows without being
 * copied, and goes straight back to the system. A table has its length under its first page. */
#include <errno.h>
#include <sys/mman.h>

#include "shim.h"

static const mk_sparse_shape shape = {.entry_bytes = sizeof(uintptr_t), .span_bytes = 256 << 20};
static mk_lock lock;
static mk_page_store store;
static mk_sparse lengths;
static size_t block_count;
static const void *freed_lately[16];
static size_t freed_count;

void mapped_start(void)
{
    void *cursor = pages_for_metadata(mk_sparse_metadata_size(shape));
    mk_page_store_init(&store, &cursor, &page_source, NULL, 0);
    mk_sparse_init(&lengths, &cursor, shape, &store);
}

static bool set_length(const void *block, size_t size_bytes)
{
    lock_take(&lock);
    bool is_set = mk_sparse_set(&lengths, (uintptr_t)block / MK_PAGE_SIZE, size_bytes);
    MK_STORE(block_count, size_bytes == 0 ? block_count - 1 : block_count + is_set);
    if (size_bytes == 0) {
        freed_lately[freed_count++ % MK_COUNT_OF(freed_lately)] = block;
    }
    lock_drop(&lock);
    return is_set;
}

size_t mapped_size(const void *block)
{
    if (MK_LOAD(block_count) == 0 || (uintptr_t)block % MK_PAGE_SIZE != 0) {
        return 0;
    }
    lock_take(&lock);
    size_t size_bytes = mk_sparse_get(&lengths, (uintptr_t)block / MK_PAGE_SIZE);
    lock_drop(&lock);
    return size_bytes;
}

void *mapped_alloc(size_t size_bytes, size_t alignment)
{
    size_bytes = mk_saturating_multiply(mk_pages_for(size_bytes), MK_PAGE_SIZE);
    void *block = map_aligned(size_bytes, alignment);
    if (block && !set_length(block, size_bytes)) {
        munmap(block, size_bytes);
        return NULL;
    }
    return block;
}

bool mapped_free(void *block)
{
    size_t size_bytes = mapped_size(block);
    if (size_bytes != 0) {
        int saved_errno = errno;
        set_length(block, 0);
        munmap(block, size_bytes);
        errno = saved_errno;
    }
    return size_bytes != 0;
}

/* Reports a pointer that no heap owns, if it has to do with a huge block. */
void mapped_diagnose(const void *address)
{
    bool is_inside = false;
    bool was_freed = false;
    lock_take(&lock);
    for (mk_sparse_cursor at = {0}; mk_sparse_next(&lengths, &at);) {
        is_inside |= (uintptr_t)address - at.page * MK_PAGE_SIZE < at.value;
    }
    for (size_t index = 0; index < MK_COUNT_OF(freed_lately); index++) {
        was_freed |= freed_lately[index] == address;
    }
    lock_drop(&lock);
    if (is_inside || was_freed) {
        mk_report(&shim_hooks, "malloc",
                  is_inside ? MK_FAULT_INTERIOR_POINTER : MK_FAULT_DOUBLE_FREE, (uintptr_t)address);
    }
}

/* A block that has to move is given its new place and entry first, so that nothing can fail once
 * its pages have moved. */
void *mapped_realloc(void *block, size_t size_bytes)
{
    size_t old_bytes = mapped_size(block);
    size_bytes = mk_saturating_multiply(mk_pages_for(size_bytes), MK_PAGE_SIZE);
    if (mremap(block, old_bytes, size_bytes, 0) != MAP_FAILED) {
        lock_take(&lock);
        mk_sparse_set(&lengths, (uintptr_t)block / MK_PAGE_SIZE, size_bytes);
        lock_drop(&lock);
        return block;
    }
    void *moved = mapped_alloc(size_bytes, MK_PAGE_SIZE);
    if (!moved) {
        return NULL;
    }
    set_length(block, 0);
    if (mremap(block, old_bytes, size_bytes, MREMAP_MAYMOVE | MREMAP_FIXED, moved) == MAP_FAILED) {
        /* The program has split the mapping, with mprotect say. */
        mk_memcpy(moved, block, MK_MIN(old_bytes, size_bytes));
        munmap(block, old_bytes);
    }
    return moved;
}
