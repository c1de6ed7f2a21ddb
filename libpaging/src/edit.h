/* A change to a range, made so that it cannot fail half-way and cannot free a page too early:
 *
 *     begin    reads the range, refuses it or counts the tables that it will need, and takes them
 *     ...      the caller moves the cursor and writes entries; nothing here can fail
 *     end      flushes the TLB, and only then frees the tables that were unlinked
 *
 * The caller holds the lock of the tables throughout. */
#ifndef LIBPAGING_EDIT_H
#define LIBPAGING_EDIT_H

#include "cursor.h"

/* A queue of pages, linked through their first entries. A link is aligned, so never "present". */
typedef struct mk_table_chain {
    mk_paddr first;
    mk_paddr last;
    size_t count;
} mk_table_chain;

typedef struct mk_edit {
    mk_cursor cursor;
    mk_table_chain spare;
    mk_table_chain unlinked;
    mk_range stale; /* what TLBs must forget; empty if `end` is 0 */
    bool reload_root;
} mk_edit;

/* Says whether an edit may touch this hole or leaf, and if not, why not. Rules are static, since
 * the address of an external function would need a global offset table. */
typedef mk_status mk_entry_rule(uint64_t entry);

static inline mk_status mk_only_holes(uint64_t entry)
{
    return entry == 0 ? MK_OK : MK_IN_USE;
}

static inline mk_status mk_only_leaves(uint64_t entry)
{
    return entry != 0 ? MK_OK : MK_NOT_FOUND;
}

/* Applies `rule` to a range, and changes nothing. */
mk_status mk_range_obeys(mk_paging *paging, mk_range range, mk_entry_rule *rule);

/* Begins an edit that will make no table, and so needs no plan. */
void mk_edit_start(mk_edit *edit, mk_paging *paging, mk_range range);

/* Holes are to be filled with leaves at `fill_level` or below, or left alone if that is 0. Leaves
 * that lie partly outside the range are to be split. `rule` may be NULL. On failure, the edit
 * holds nothing. */
mk_status mk_edit_begin(mk_edit *edit, mk_paging *paging, mk_range range, mk_entry_rule *rule,
                        unsigned fill_level);

/* Descends to a hole or a leaf that lies wholly in the range, at `highest_level` or below, making
 * tables in holes and splitting leaves on the way. New tables are open to user mode if `flags` are.
 */
uint64_t mk_edit_reach(mk_edit *edit, unsigned highest_level, mk_page_flags flags);

/* Puts a new table at the cursor. It is full of leaves that follow on from `first`, or of holes. */
void mk_edit_link(mk_edit *edit, uint64_t first, mk_page_flags flags);

/* Replaces the entry at the cursor with a leaf or a hole. */
void mk_edit_store(mk_edit *edit, uint64_t entry);

/* Makes sure that the levels above the cursor do not withhold user mode. */
void mk_edit_open_to_user(mk_edit *edit);

/* Clears the table entry at the cursor. The table is freed when the edit ends. */
void mk_edit_unlink(mk_edit *edit);

/* Adds what the cursor's entry covers to the next flush. */
void mk_edit_mark_stale(mk_edit *edit);

/* Flushes what has changed so far. */
void mk_edit_flush(mk_edit *edit);

void mk_edit_end(mk_edit *edit);

/* Told of each leaf that an unmap has just cleared, before the flush. */
typedef void mk_leaf_listener(void *context, mk_edit *edit, uint64_t entry);

/* Empties the edit's range. `listen` may be NULL. */
void mk_edit_unmap(mk_edit *edit, mk_leaf_listener *listen, void *context);

/* mk_paging_map, with checked arguments and the lock held. */
mk_status mk_map_range(mk_paging *paging, mk_range range, mk_paddr physical, mk_page_flags flags);

#endif
