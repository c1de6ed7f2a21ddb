/* Where heaps and page tables get their memory: two functions over any page allocator. */
#ifndef MEMKIT_PAGE_SOURCE_H
#define MEMKIT_PAGE_SOURCE_H

#include <memkit/status.h>

/* `get` stores the page-aligned address of `page_count` contiguous pages, or fails. It may refuse
 * every run longer than one page. The pages need not be zeroed.
 *
 * `put` is given exactly the runs that `get` gave, each whole and once.
 *
 * A page at `address` is read and written at `address + virtual_offset`, which is never NULL. Leave
 * the offset 0 where the addresses are pointers already.
 *
 * Neither function may call back into the instance that called it. A source that several instances
 * share does its own locking. */
typedef struct mk_page_source {
    mk_status (*get)(void *context, size_t page_count, mk_paddr *address);
    void (*put)(void *context, mk_paddr address, size_t page_count);
    void *context;
    uintptr_t virtual_offset;
} mk_page_source;

#endif
