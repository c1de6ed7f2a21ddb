/* Turns a firmware's memory map into ranges that a page allocator can take. */
#ifndef MEMKIT_MEMORY_MAP_H
#define MEMKIT_MEMORY_MAP_H

#include <memkit/status.h>

MK_BEGIN_DECLS

/* One entry of a raw map. List the kernel, its files and anything else to keep as not usable. */
typedef struct mk_map_entry {
    mk_paddr address;
    uint64_t size_bytes;
    bool usable;
} mk_map_entry;

/* Whole pages, from a page-aligned address. */
typedef struct mk_page_range {
    mk_paddr address;
    uint64_t page_count;
} mk_page_range;

/* Stores the usable pages as ascending ranges that neither overlap nor touch. `ranges` must have
 * room for `entry_count` of them, which is always enough.
 *
 * The entries may come in any order, overlap, repeat, be empty and have any alignment. A page is
 * usable when usable entries cover all of it between them, and no other entry touches it.
 *
 * Fails with MK_OUT_OF_RANGE when an entry runs past the end of the 64-bit address space.
 * Cost: n log n in the entries. */
mk_status mk_map_clean(const mk_map_entry *entries, size_t entry_count, mk_page_range *ranges,
                       size_t *range_count);

MK_END_DECLS

#endif
