/* Reading, writing, encoding and decoding one entry. */
#ifndef LIBPAGING_ENTRY_H
#define LIBPAGING_ENTRY_H

#include "tables.h"

/* These flags have the same place in every kind of leaf. */
#define MK_PLAIN_FLAGS 0xF7EU
#define MK_LEAF_FLAGS (MK_PLAIN_FLAGS | MK_PAGE_PAT | MK_PAGE_EXECUTE)
#define MK_USAGE_FLAGS (MK_PAGE_ACCESSED | MK_PAGE_DIRTY)

/* Keeps a reservation without any flags from being 0. */
#define MK_RESERVATION_MARK MK_ENTRY_ACCESSED

static inline uint64_t mk_entry_read(unsigned entry_bytes, const void *table, size_t index)
{
    return entry_bytes == sizeof(uint32_t) ? ((const volatile uint32_t *)table)[index]
                                           : ((const volatile uint64_t *)table)[index];
}

/* A CPU may read the entry at any moment, so it must change in one piece, and only after the table
 * that it names has been filled. */
static inline void mk_entry_write(unsigned entry_bytes, void *table, size_t index, uint64_t entry)
{
    if (entry_bytes == sizeof(uint32_t)) {
        MK_STORE_RELEASE(((volatile uint32_t *)table)[index], (uint32_t)entry);
        return;
    }
    volatile uint64_t *slot = (volatile uint64_t *)table + index;
#if UINTPTR_MAX > UINT32_MAX
    MK_STORE_RELEASE(*slot, entry);
#elif MK_GNU_C && defined(__i386__)
    /* The only 64-bit store that needs no floating-point register. Every CPU with PAE has it. */
    uint64_t seen = *slot;
    __asm__ volatile("1: lock cmpxchg8b (%1); jne 1b"
                     : "+A"(seen)
                     : "S"(slot), "b"((uint32_t)entry), "c"((uint32_t)(entry >> 32))
                     : "memory", "cc");
#else
    *slot = entry;
#endif
}

static inline bool mk_is_present(uint64_t entry)
{
    return (entry & MK_ENTRY_PRESENT) != 0;
}

static inline bool mk_is_table(uint64_t entry, unsigned level)
{
    return level > 1 && (entry & (MK_ENTRY_PRESENT | MK_ENTRY_LARGE)) == MK_ENTRY_PRESENT;
}

static inline uint64_t mk_leaf_encode(const mk_paging *paging, unsigned level, mk_paddr physical,
                                      mk_page_flags flags)
{
    uint64_t entry = (flags & MK_PLAIN_FLAGS) | (flags & MK_PAGE_EXECUTE ? 0 : paging->no_execute);
    if (flags & MK_PAGE_RESERVED) {
        return entry | (flags & MK_PAGE_PAT) | MK_RESERVATION_MARK;
    }
    entry |= physical | MK_ENTRY_PRESENT;
    if (level == 1) {
        return entry | (flags & MK_PAGE_PAT);
    }
    return entry | MK_ENTRY_LARGE | (flags & MK_PAGE_PAT ? MK_ENTRY_LARGE_PAT : 0);
}

static inline mk_page_flags mk_leaf_flags(uint64_t entry, unsigned level)
{
    uint64_t pat = mk_is_present(entry) && level > 1 ? MK_ENTRY_LARGE_PAT : MK_ENTRY_PAT;
    mk_page_flags flags = ((mk_page_flags)entry & MK_PLAIN_FLAGS) |
                          (entry & pat ? MK_PAGE_PAT : 0) |
                          (entry & MK_ENTRY_NO_EXECUTE ? 0 : MK_PAGE_EXECUTE);
    return mk_is_present(entry) ? flags : (flags & ~MK_USAGE_FLAGS) | MK_PAGE_RESERVED;
}

/* A large page's low address bits are not part of its address: one of them is PAT. */
static inline mk_paddr mk_leaf_physical(const mk_paging *paging, uint64_t entry, unsigned level)
{
    return entry & MK_ENTRY_ADDRESS & ~(mk_level_span(paging, level) - 1);
}

#endif
