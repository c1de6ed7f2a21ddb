/* libslub's fast paths, inline. Include memkit/slub.h; nothing here is a stable interface.
 *
 *     alloc:  size --table--> cache --> pop the CPU's array, clear the cookie
 *     free:   address --page's tag--> cache --> two checks, set the cookie, push
 *
 * Whatever is unusual, misuse included, falls through to a slow path that looks again with care. */
#ifndef MEMKIT_SLUB_FAST_H
#define MEMKIT_SLUB_FAST_H

#include <memkit/base/sparse.h>
#include <memkit/slub.h>

/* A page's tag is two bytes: | cache number: 11 bits | its slab's first page, modulo 32: 5 bits |
 * Pages that the fast path must not handle have the tag 0. */
#define MK_SLUB_TAG_PAGE_BITS 5
#define MK_SLUB_TAG_KEY_SHIFT (MK_SPARSE_LEAF_SHIFT - 1)
#define MK_SLUB_CLASS_STEP 8

MK_BEGIN_DECLS

/* One CPU's stack of free objects for one cache. Other CPUs read it to confirm a double free. */
typedef struct mk_slub_array {
    void **top;
    void **bottom;
    void **limit;
    /* 2^64 / stride, rounded up. An offset is a multiple of the stride exactly when offset times
     * this, modulo 2^64, is below this (Lemire, Kaser and Kurz, 2019). No offset passes for 0. */
    uint64_t reciprocal;
} mk_slub_array;

/* One array for each cache number follows this structure in memory. */
struct mk_slub_cpu {
    uint8_t cache_for_size[MK_SLUB_MAX_CLASS_BYTES / MK_SLUB_CLASS_STEP];
    const mk_sparse_slot *tag_slots;
    uintptr_t tag_slot_mask;
    uintptr_t cookie; /* the first word of every free object */
    struct mk_slub_depot *depot;
};

void *mk_slub_alloc_slow(mk_slub_cpu *cpu, size_t size_bytes);
void mk_slub_free_slow(mk_slub_cpu *cpu, void *block);

MK_ALWAYS_INLINE mk_slub_array *mk_slub_array_at(mk_slub_cpu *cpu, size_t cache_number)
{
    return (mk_slub_array *)(void *)(cpu + 1) + cache_number;
}

/* Objects have whatever type their user gave them, so the word is copied, not assigned. */
MK_ALWAYS_INLINE uintptr_t mk_slub_first_word(const void *object)
{
    uintptr_t word;
    mk_memcpy(&word, object, sizeof word);
    return word;
}

MK_ALWAYS_INLINE void mk_slub_set_first_word(void *object, uintptr_t word)
{
    mk_memcpy(object, &word, sizeof word);
}

MK_ALWAYS_INLINE bool mk_slub_pop(mk_slub_array *array, void **object)
{
    void **top = array->top;
    if (MK_UNLIKELY(top == array->bottom)) {
        return false;
    }
    *object = top[-1];
    MK_STORE(array->top, top - 1);
    return true;
}

MK_ALWAYS_INLINE bool mk_slub_push(mk_slub_array *array, void *object)
{
    void **top = array->top;
    if (MK_UNLIKELY(top == array->limit)) {
        return false;
    }
    MK_STORE(*top, object);
    MK_STORE_RELEASE(array->top, top + 1);
    return true;
}

MK_ALWAYS_INLINE bool mk_slub_try_alloc(mk_slub_cpu *cpu, size_t size_bytes, void **block)
{
    size_t last_byte = size_bytes - 1; /* 0 wraps, and is too large */
    if (MK_UNLIKELY(last_byte >= MK_SLUB_MAX_CLASS_BYTES)) {
        return false;
    }
    size_t cache_number = cpu->cache_for_size[last_byte / MK_SLUB_CLASS_STEP];
    if (!mk_slub_pop(mk_slub_array_at(cpu, cache_number), block)) {
        return false;
    }
    mk_slub_set_first_word(*block, 0);
    return true;
}

/* Finds the cache of what is plainly a live object. The object is read only once it is known to be
 * one of ours. */
MK_ALWAYS_INLINE bool mk_slub_recognise(mk_slub_cpu *cpu, const void *block, size_t *cache_number)
{
    uintptr_t address = (uintptr_t)block;
    uintptr_t page = address >> MK_PAGE_SHIFT;
    mk_sparse_leaf *leaf = NULL;
    if (!mk_sparse_front(cpu->tag_slots, cpu->tag_slot_mask, page >> MK_SLUB_TAG_KEY_SHIFT,
                         &leaf)) {
        return false;
    }
    size_t tag = leaf->entries.halves[page % MK_COUNT_OF(leaf->entries.halves)];
    *cache_number = tag >> MK_SLUB_TAG_PAGE_BITS;
    uint64_t offset = (address - (tag << MK_PAGE_SHIFT)) % MK_CACHE_MAX_OBJECT_BYTES;
    uint64_t reciprocal = mk_slub_array_at(cpu, *cache_number)->reciprocal;
    return MK_LIKELY(offset * reciprocal < reciprocal) &&
           MK_LIKELY(mk_slub_first_word(block) != cpu->cookie);
}

MK_ALWAYS_INLINE bool mk_slub_try_keep(mk_slub_cpu *cpu, size_t cache_number, void *block)
{
    uintptr_t cookie = cpu->cookie;
    if (!mk_slub_push(mk_slub_array_at(cpu, cache_number), block)) {
        return false;
    }
    mk_slub_set_first_word(block, cookie);
    return true;
}

MK_ALWAYS_INLINE bool mk_slub_try_free(mk_slub_cpu *cpu, void *block)
{
    size_t cache_number = 0;
    return mk_slub_recognise(cpu, block, &cache_number) &&
           mk_slub_try_keep(cpu, cache_number, block);
}

MK_ALWAYS_INLINE void *mk_slub_alloc(mk_slub_cpu *cpu, size_t size_bytes)
{
    void *block = NULL;
    return mk_slub_try_alloc(cpu, size_bytes, &block) ? block : mk_slub_alloc_slow(cpu, size_bytes);
}

MK_ALWAYS_INLINE void mk_slub_free(mk_slub_cpu *cpu, void *block)
{
    if (!mk_slub_try_free(cpu, block)) {
        mk_slub_free_slow(cpu, block);
    }
}

static inline void *mk_slub_zalloc(mk_slub_cpu *cpu, size_t size_bytes)
{
    return mk_zero_block(mk_slub_alloc(cpu, size_bytes), size_bytes);
}

static inline void *mk_slub_calloc(mk_slub_cpu *cpu, size_t count, size_t size_bytes)
{
    return mk_slub_zalloc(cpu, mk_saturating_multiply(count, size_bytes));
}

MK_END_DECLS

#endif
