/* Arena heap: each page holds blocks of one size, and a large block has pages to itself.
 *
 *     small:  | header | block | block | ... | block |
 *     large:  | header | block ..................... | ............ |
 *
 * A block's header is at the start of the page that holds the byte before the block. Small blocks
 * are aligned to their own size, and a bitmap in the header says which of them are free.
 *
 * A page is on its class's list exactly while it has both free and live blocks. Full pages and
 * large blocks are on the `full` list. No page is ever empty. */
#ifndef KMALLOC_ARENA_H
#define KMALLOC_ARENA_H

#include <memkit/base/list.h>

#include "core.h"

#define ARENA_HEADER_BYTES ((size_t)64)
#define ARENA_MIN_SHIFT 4U
#define ARENA_MAX_SHIFT 10U
#define ARENA_CLASS_COUNT (ARENA_MAX_SHIFT - ARENA_MIN_SHIFT + 1)
#define ARENA_BITMAP_WORDS ((MK_PAGE_SIZE >> ARENA_MIN_SHIFT) / 32)

enum {
    ARENA_TAG_HEADER = 1,
    ARENA_TAG_BODY = 2
};

typedef struct arena_header {
    uintptr_t magic;
    mk_list link;
    uint16_t free_count;
    uint8_t size_shift;
    bool large;
    union {
        uint32_t free_bits[ARENA_BITMAP_WORDS]; /* by a block's offset, divided by its size */
        struct {
            char *pages; /* below the header only for an alignment above a page */
            size_t page_count;
            char *block;
        } run;
    };
} arena_header;

_Static_assert(sizeof(arena_header) <= ARENA_HEADER_BYTES, "the header fits before the blocks");

struct mk_arena {
    heap_core core;
    mk_list partial[ARENA_CLASS_COUNT];
    mk_list full;
};

static inline uintptr_t arena_magic(const mk_arena *heap, const arena_header *arena)
{
    return heap->core.key ^ (uintptr_t)arena;
}

/* The slots of a page are numbered from its start, so the header covers the first few. */
static inline size_t arena_first_slot(unsigned size_shift)
{
    return ((ARENA_HEADER_BYTES - 1) >> size_shift) + 1;
}

static inline size_t arena_capacity(unsigned size_shift)
{
    return (MK_PAGE_SIZE >> size_shift) - arena_first_slot(size_shift);
}

static inline bool arena_slot_is_free(const arena_header *arena, size_t slot)
{
    return arena->free_bits[slot / 32] >> (slot % 32) & 1;
}

static inline size_t arena_block_size(const arena_header *arena)
{
    if (!arena->large) {
        return (size_t)1 << arena->size_shift;
    }
    return (arena->run.page_count << MK_PAGE_SHIFT) - (size_t)(arena->run.block - arena->run.pages);
}

#endif
