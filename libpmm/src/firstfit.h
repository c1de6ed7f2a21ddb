/* First fit: free runs in address order, with their length at both ends.
 *
 *     pages:   | used | free  free  free  free  free | used  used | free  free | used |
 *     tags:             5                       5                   2     2
 *     starts:           1                                           1
 *
 * No two free runs touch. So two neighbouring pages belong to one run at most, and share one tag
 * byte. A run of LONG_RUN pages or more has that value as its tag, and its length in the bytes just
 * inside it. Tags elsewhere mean nothing.
 *
 * The order comes from a tree of bits over the runs' starts: a bit is set while the word below it
 * is not 0. So a freed run finds its place without passing the others. A word whose bit is clear
 * counts as 0, and is not read. */
#ifndef PMM_FIRSTFIT_H
#define PMM_FIRSTFIT_H

#include "instance.h"

#define LONG_RUN 0xFF

static inline uint8_t *tag_at(const pmm_tree *tree, size_t index)
{
    return &tree->bytes[index / 2];
}

static inline size_t read_length(const uint8_t *tag, ptrdiff_t long_offset)
{
    size_t page_count = *tag;
    if (page_count == LONG_RUN) {
        mk_memcpy(&page_count, tag + long_offset, sizeof page_count);
    }
    return page_count;
}

static inline size_t length_from_first(const pmm_tree *tree, size_t first)
{
    return read_length(tag_at(tree, first), 1);
}

static inline size_t length_from_last(const pmm_tree *tree, size_t last)
{
    return read_length(tag_at(tree, last), -(ptrdiff_t)sizeof(size_t));
}

/* False for an offset off either end of the zone. */
static inline bool is_free(const mk_pmm *pmm, const pmm_zone *zone, size_t offset)
{
    return offset < zone->page_count &&
           state_at(&pmm->states, zone->state_index + offset) == MK_PAGE_FREE;
}

mk_status mk_pmm_firstfit_check(mk_pmm *pmm, mk_damage *damage);

#endif
