#include "states.h"

#include <memkit/base/bits.h>

static size_t pages_within_chunk(size_t index, size_t page_count)
{
    return MK_MIN(page_count, CHUNK_PAGES - (index & (CHUNK_PAGES - 1)));
}

void mk_pmm_states_detail(state_table *table, size_t index)
{
    uint8_t *summary = &table->summaries[index >> CHUNK_SHIFT];
    if (*summary != DETAILED) {
        size_t first = index & ~(CHUNK_PAGES - 1);
        mk_memset(table->bytes + first, *summary,
                  pages_within_chunk(first, table->page_count - first));
        MK_STORE_RELEASE(*summary, DETAILED);
    }
}

void mk_pmm_states_set(state_table *table, size_t index, size_t page_count, mk_page_state state)
{
    while (page_count != 0) {
        size_t piece = pages_within_chunk(index, page_count);
        if (piece == CHUNK_PAGES && !is_detailed(table, index)) {
            MK_STORE(table->summaries[index >> CHUNK_SHIFT], (uint8_t)state);
        } else {
            mk_pmm_states_detail(table, index);
            mk_memset(table->bytes + index, (int)state, piece);
        }
        index += piece;
        page_count -= piece;
    }
}

size_t mk_pmm_states_run(const state_table *table, size_t index, size_t most_pages,
                         mk_page_state *state)
{
    mk_page_state shared = *state = state_at(table, index);
    const uint8_t *bytes = table->bytes;
    size_t next = index + 1;
    size_t end = index + most_pages;
    while (next < end && state_at(table, next) == shared) {
        size_t piece_end = next + pages_within_chunk(next, end - next);
        next = is_detailed(table, next) ? next + 1 : piece_end;
        while (next < piece_end && MK_LOAD(bytes[next]) == (uint8_t)shared) {
            next++;
        }
    }
    return next - index;
}
