/* Power-of-two heap: one free list for each level, refilled by cutting up a page.
 *
 *     live:  | magic, level, offset | padding, if aligned | the caller's bytes |
 *     free:  | link                 |                                          |
 *
 * A page's tag is its level, so any pointer leads to the start of its block. The first 8 bytes of a
 * block are never the caller's: a header there is odd, and a link is even.
 *
 * A block is on its level's list exactly while it is free. A level's lock covers its list and the
 * first word of its blocks. Lock order: the levels from the smallest up, then the core. */
#ifndef KMALLOC_POW2_H
#define KMALLOC_POW2_H

#include "core.h"

#define POW2_HEADER_BYTES ((size_t)8)
#define POW2_MIN_LEVEL 4U
#define POW2_MAX_LEVEL ((unsigned)MK_PAGE_SHIFT)

typedef struct pow2_block {
    uint64_t word;
} pow2_block;

typedef struct pow2_list {
    _Alignas(MK_CACHE_LINE) mk_lock lock;
    pow2_block *first;
} pow2_list;

struct mk_pow2 {
    pow2_list lists[POW2_MAX_LEVEL - POW2_MIN_LEVEL + 1];
    heap_core core;
};

static inline pow2_list *pow2_list_of(mk_pow2 *heap, unsigned level)
{
    return &heap->lists[level - POW2_MIN_LEVEL];
}

static inline uint64_t pow2_header(const mk_pow2 *heap, unsigned level, size_t offset)
{
    return (uint64_t)(uint32_t)heap->core.key << 32 | offset << 16 | level << 8 | 1;
}

/* From a live block's start to the caller's bytes. */
static inline size_t pow2_offset(const pow2_block *block)
{
    return (size_t)(block->word >> 16 & UINT16_MAX);
}

static inline bool pow2_is_live(const pow2_block *block)
{
    return block->word & 1;
}

static inline pow2_block *pow2_next(const pow2_block *block)
{
    return (pow2_block *)(uintptr_t)block->word;
}

/* The block at `offset` in the page where a pass over the tags stands. */
static inline pow2_block *pow2_block_at(const mk_sparse_cursor *cursor, size_t offset)
{
    return (pow2_block *)(((uintptr_t)cursor->page << MK_PAGE_SHIFT) + offset);
}

static inline void pow2_lock_all(mk_pow2 *heap)
{
    for (size_t index = 0; index < MK_COUNT_OF(heap->lists); index++) {
        mk_acquire(&heap->core.hooks, &heap->lists[index].lock);
    }
    core_lock(&heap->core);
}

static inline void pow2_unlock_all(mk_pow2 *heap)
{
    core_unlock(&heap->core);
    for (size_t index = MK_COUNT_OF(heap->lists); index-- > 0;) {
        mk_release(&heap->core.hooks, &heap->lists[index].lock);
    }
}

#endif
