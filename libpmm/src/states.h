/* A state byte for each page, written only where it is needed.
 *
 *     summaries:  |  FREE  | DETAILED | ALLOCATED |  ...      one for each chunk of 4,096 pages
 *     bytes:      | ?????? | 11223311 | ????????? |  ...
 *
 * A chunk's bytes mean nothing until its summary is DETAILED; until then the summary is the state
 * of all its pages. A detailed chunk stays so, because page caches keep pointers into it.
 *
 * Page caches switch their pages between ALLOCATED and CACHED without the lock, hence the atomic
 * loads. Every other change is made under the lock. */
#ifndef PMM_STATES_H
#define PMM_STATES_H

#include <memkit/base/compiler.h>
#include <memkit/pmm.h>

#define CHUNK_SHIFT 12
#define CHUNK_PAGES ((size_t)1 << CHUNK_SHIFT)
#define DETAILED 0xFF

typedef struct state_table {
    uint8_t *summaries;
    uint8_t *bytes;
    size_t page_count;
} state_table;

/* Makes the chunk that holds this page detailed. */
void mk_states_detail(state_table *table, size_t index);

void mk_states_set(state_table *table, size_t index, size_t page_count, mk_page_state state);

/* Stores a page's state, and returns how many pages from it on share that: 1 to `most_pages`. */
size_t mk_states_run(const state_table *table, size_t index, size_t most_pages,
                     mk_page_state *state);

static inline bool is_detailed(const state_table *table, size_t index)
{
    return MK_LOAD_ACQUIRE(table->summaries[index >> CHUNK_SHIFT]) == DETAILED;
}

static inline mk_page_state state_at(const state_table *table, size_t index)
{
    return (mk_page_state)(is_detailed(table, index) ? MK_LOAD(table->bytes[index])
                                                     : table->summaries[index >> CHUNK_SHIFT]);
}

/* These two spare a single page the call. */
static inline void set_states(state_table *table, size_t index, size_t page_count,
                              mk_page_state state)
{
    if (MK_LIKELY(page_count == 1 && is_detailed(table, index))) {
        MK_STORE(table->bytes[index], (uint8_t)state);
    } else {
        mk_states_set(table, index, page_count, state);
    }
}

static inline bool states_are(const state_table *table, size_t index, size_t page_count,
                              mk_page_state state)
{
    if (MK_LIKELY(page_count == 1)) {
        return state_at(table, index) == state;
    }
    mk_page_state found;
    return mk_states_run(table, index, page_count, &found) == page_count && found == state;
}

#endif
