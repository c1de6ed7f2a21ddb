/* Two-level segregated fit (Masmano, Ripoll, Crespo and Real, 2004), over the blocks of blocks.h.
 *
 *     summary   0 1 0 0 1 ...           a bit for each word that is not 0
 *                 |     |
 *     words      0010  1000 ...         a bit for each class that has a free block
 *                  |   |
 *     lists      block block -> block   a class's free blocks, latest first
 *
 * Each size below 512 bytes is a class, and each doubling above has 32. Two bit scans find the
 * first class above a request's own that is not empty, and any block there fits. The first block of
 * the request's own class is tried before that, so that a freed block serves its own size again.
 *
 * The block that was last freed or split off is usually the next to be split or merged. So it stays
 * off the lists until another takes its place, and a search compares it with what the lists offer.
 * Every other free block is on the list for its size. */
#ifndef KMALLOC_TLSF_H
#define KMALLOC_TLSF_H

#include "blocks.h"

#define TLSF_UNIT_SHIFT 3
#define TLSF_STEP_SHIFT 5 /* 2^5 classes to each doubling */
#define TLSF_WORD_BITS (8 * sizeof(uintptr_t))
#define TLSF_MAX_CLASSES \
    ((REGION_MAX_SHIFT - TLSF_UNIT_SHIFT - TLSF_STEP_SHIFT + 2) << TLSF_STEP_SHIFT)
#define TLSF_WORD_COUNT ((TLSF_MAX_CLASSES + TLSF_WORD_BITS - 1) / TLSF_WORD_BITS)

_Static_assert(TLSF_WORD_COUNT <= TLSF_WORD_BITS, "the summary has a bit for each word");

/* After a free block's word. `back` is the link that points at this one. */
typedef struct tlsf_links {
    struct tlsf_links *next;
    struct tlsf_links **back;
} tlsf_links;

struct mk_tlsf {
    block_heap blocks;
    /* Every list ends here, at a block that is too small for any request. */
    struct {
        uint64_t word;
        tlsf_links links;
    } end;
    char *latest; /* NULL, with a size of 0, when there is none */
    size_t latest_bytes;
    size_t class_count;
    uintptr_t summary;
    uintptr_t words[TLSF_WORD_COUNT];
    tlsf_links *lists[];
};

MK_ALWAYS_INLINE size_t tlsf_class_of(size_t size_bytes)
{
    size_t floor_bytes = (size_t)1 << (TLSF_UNIT_SHIFT + TLSF_STEP_SHIFT);
    size_t shift = mk_highest_bit(size_bytes | floor_bytes) - TLSF_STEP_SHIFT;
    return ((shift - TLSF_UNIT_SHIFT) << TLSF_STEP_SHIFT) + (size_bytes >> shift);
}

MK_ALWAYS_INLINE char *tlsf_block_of(tlsf_links *links)
{
    return (char *)links - BLOCK_WORD_BYTES;
}

#endif
