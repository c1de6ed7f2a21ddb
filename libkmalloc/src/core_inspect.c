/* The parts of stats and check that are the same in every design. */
#include "core.h"

mk_heap_statistics mk_core_statistics(const heap_core *core)
{
    return (mk_heap_statistics){
        .footprint_bytes = core->store.held_pages << MK_PAGE_SHIFT,
        .peak_bytes = core->store.peak_pages << MK_PAGE_SHIFT,
        .failures = core->failures,
        .faults = core->faults,
    };
}

bool mk_core_count_block(void *context, const mk_block *block)
{
    mk_heap_statistics *statistics = context;
    if (block->live) {
        statistics->live_blocks++;
        statistics->in_use_bytes += block->size_bytes;
    } else {
        statistics->free_bytes += block->size_bytes;
        statistics->largest_request_bytes =
            MK_MAX(statistics->largest_request_bytes, block->size_bytes);
    }
    return true;
}

mk_status mk_core_check_page_count(const heap_core *core, size_t page_count, mk_damage *damage)
{
    size_t tagged_count = 0;
    for (mk_sparse_cursor cursor = {0}; mk_sparse_next(&core->tags, &cursor);) {
        tagged_count++;
    }
    if (tagged_count != page_count) {
        return mk_damaged(damage, "every page that the heap holds is on a list", 0);
    }
    return MK_OK;
}
