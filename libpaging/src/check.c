/* Verifying the tables. An entry is judged before it is followed. */
#include "cursor.h"

/* The bits that a pae top-level entry must leave clear. Bit 5 is reserved too, but QEMU sets it as
 * if it meant "accessed". */
#define ROOT_REGISTER_RESERVED UINT64_C(0xFFF00000000001C6)

/* The rule that a present entry breaks, or NULL. */
static const char *broken_rule(const mk_cursor *cursor, uint64_t entry)
{
    const mk_paging *paging = cursor->paging;
    unsigned level = cursor->level;
    if (!mk_level_has_rights(paging, level) && (entry & ROOT_REGISTER_RESERVED)) {
        return "a pae top-level entry has no rights and no page size";
    }
    if ((entry & MK_ENTRY_ADDRESS) >> paging->mode.physical_bits) {
        return "an entry's address fits the physical width";
    }
    if (entry & MK_ENTRY_NO_EXECUTE & ~paging->no_execute) {
        return "no-execute is used only where the CPU has it";
    }
    if (mk_is_table(entry, level)) {
        return NULL;
    }
    if (level > paging->mode.largest_level) {
        return "a page has a size that the CPU offers";
    }
    if (entry & MK_ENTRY_ADDRESS & ~MK_ENTRY_LARGE_PAT & (mk_level_span(paging, level) - 1)) {
        return "a large page is aligned to its size";
    }
    if (mk_cursor_flags(cursor, entry) != mk_leaf_flags(entry, level)) {
        return "no upper level withholds a page's rights";
    }
    return NULL;
}

static mk_status check(mk_paging *paging, mk_damage *damage)
{
    size_t table_count = 1;
    mk_cursor cursor;
    mk_cursor_start(&cursor, paging, mk_whole_range(paging));
    while (mk_cursor_more(&cursor)) {
        uint64_t entry = mk_cursor_read(&cursor, cursor.level);
        const char *rule = mk_is_present(entry) ? broken_rule(&cursor, entry) : NULL;
        if (rule) {
            return mk_damaged(damage, rule, mk_canonical(paging, cursor.at));
        }
        if (mk_is_table(entry, cursor.level)) {
            table_count++;
            mk_cursor_enter(&cursor, entry);
        } else {
            mk_cursor_next(&cursor);
        }
    }
    if (table_count != paging->statistics.table_pages) {
        return mk_damaged(damage, "every table that was taken is linked once", 0);
    }
    return MK_OK;
}

mk_status mk_paging_check(mk_paging *paging, mk_damage *damage)
{
    mk_lock_tables(paging);
    mk_status status = check(paging, damage);
    mk_unlock_tables(paging);
    return status;
}
