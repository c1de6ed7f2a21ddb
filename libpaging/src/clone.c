/* Copy-on-write clones, of a range or of a whole space.
 *
 * The first pass builds the clone and only reads the original, so a failure is undone by unmapping
 * the clone. The second pass cannot fail: it takes the right to write from the original. */
#include "space_internal.h"

typedef struct clone_job {
    mk_space *target;
    mk_cursor source;
    uint64_t distance; /* from a source address to its target; it may wrap */
    bool keep_sharing; /* what is shared stays so; otherwise it is copied at once */
} clone_job;

static mk_range target_range(const clone_job *job, uint64_t source_end)
{
    return (mk_range){job->source.at + job->distance, source_end + job->distance};
}

/* A vmalloc area is cloned with its guards or not at all, so a copy of a range is plain memory. */
static mk_page_flags target_flags(const clone_job *job, uint64_t entry)
{
    return mk_leaf_flags(entry, job->source.level) & ~(job->keep_sharing ? 0 : MK_SPACE_VMALLOC);
}

/* Makes the clone of one small page or reservation, with the reference that it needs. */
static mk_status clone_page(clone_job *job, uint64_t entry, uint64_t *clone)
{
    mk_space *target = job->target;
    mk_page_flags flags = target_flags(job, entry);
    mk_paddr original = mk_cursor_physical(&job->source, entry);
    mk_paddr frame = original;
    uintptr_t word = mk_is_owned_page(entry) ? mk_frame_word(target->frames, frame) : 0;
    bool is_private = word == MK_FRAME_REFERENCE || (word & MK_FRAME_COPY_ON_WRITE);
    mk_status status = MK_OK;
    if (mk_is_present(entry) && !is_private && !job->keep_sharing) {
        status = mk_frame_new(target, &original, &frame);
    } else if (word != 0) {
        mk_frame_hold(target->frames, frame, is_private ? MK_FRAME_COPY_ON_WRITE : 0);
    } else {
        *clone = mk_leaf_encode(target->paging, 1, frame, flags);
        return MK_OK;
    }
    *clone = mk_frame_entry(target, frame, flags);
    return status;
}

/* Clones page by page, up to `source_end`, which lies in the same table or the same leaf. */
static mk_status clone_pages(clone_job *job, uint64_t source_end)
{
    mk_edit edit;
    mk_status status =
        mk_edit_begin(&edit, job->target->paging, target_range(job, source_end), NULL, 1);
    if (status != MK_OK) {
        return status;
    }
    while (status == MK_OK && job->source.at < source_end) {
        uint64_t entry = mk_cursor_find(&job->source);
        uint64_t clone = 0;
        status = entry != 0 ? clone_page(job, entry, &clone) : MK_OK;
        if (status == MK_OK && clone != 0) {
            mk_edit_reach(&edit, 1, target_flags(job, entry));
            mk_edit_store(&edit, clone);
        }
        mk_cursor_seek(&edit.cursor, edit.cursor.at + MK_PAGE_SIZE);
        mk_cursor_seek(&job->source, job->source.at + MK_PAGE_SIZE);
    }
    mk_edit_end(&edit);
    return status;
}

/* Clones the table of small pages, the large leaf or the hole that the source has reached. */
static mk_status clone_next(clone_job *job)
{
    mk_cursor *source = &job->source;
    uint64_t entry = mk_cursor_find(source);
    uint64_t stop = mk_cursor_stop(source, MK_MAX(source->level, 2));
    mk_status status = MK_OK;
    if (source->level == 1 || (mk_is_present(entry) && !job->keep_sharing)) {
        return clone_pages(job, stop);
    }
    if (entry != 0) {
        status = mk_map_range(job->target->paging, target_range(job, stop),
                              mk_cursor_physical(source, entry), target_flags(job, entry));
    }
    mk_cursor_next(source);
    return status;
}

static void hold_back_writes(mk_space *space, mk_range range)
{
    mk_edit edit;
    mk_cursor *cursor = &edit.cursor;
    mk_edit_start(&edit, space->paging, range);
    for (; mk_cursor_more(cursor); mk_cursor_next(cursor)) {
        uint64_t entry = mk_cursor_find(cursor);
        if (mk_is_owned_page(entry)) {
            mk_edit_store(&edit,
                          mk_frame_entry(space, entry & MK_ENTRY_ADDRESS, mk_leaf_flags(entry, 1)));
        }
    }
    mk_edit_end(&edit);
}

static mk_status clone_range(mk_space *source, mk_range from, mk_space *target, mk_range to,
                             bool keep_sharing)
{
    clone_job job = {
        .target = target, .distance = to.start - from.start, .keep_sharing = keep_sharing};
    mk_status status = mk_range_obeys(target->paging, to, mk_only_holes);
    if (status != MK_OK) {
        return status;
    }
    mk_cursor_start(&job.source, source->paging, from);
    while (status == MK_OK && mk_cursor_more(&job.source)) {
        status = clone_next(&job);
    }
    if (status == MK_OK) {
        hold_back_writes(source, from);
    } else {
        (void)mk_space_clear(target, to, NULL);
    }
    return status;
}

mk_status mk_space_copy(mk_space *space, mk_vaddr from, mk_vaddr to, uint64_t size_bytes)
{
    mk_range source;
    mk_range target;
    mk_status status = mk_range_from(space->paging, from, size_bytes, &source);
    if (status == MK_OK) {
        status = mk_range_from(space->paging, to, size_bytes, &target);
    }
    if (status != MK_OK) {
        return status;
    }
    mk_lock_space(space);
    status = mk_range_obeys(space->paging, source, mk_only_contents);
    if (status == MK_OK) {
        status = clone_range(space, source, space, target, false);
    }
    mk_unlock_space(space);
    return status;
}

static bool are_alike(const mk_paging *one, const mk_paging *other)
{
    return mk_memcmp(&one->mode, &other->mode, sizeof one->mode) == 0 &&
           one->no_execute == other->no_execute;
}

mk_status mk_space_clone(mk_space *parent, mk_space *child)
{
    if (parent->paging == child->paging || parent->frames != child->frames ||
        !are_alike(parent->paging, child->paging)) {
        return MK_INVALID;
    }
    mk_range all = mk_whole_range(parent->paging);
    mk_lock_space(parent);
    mk_lock_tables(child->paging);
    mk_status status = clone_range(parent, all, child, all, true);
    mk_unlock_tables(child->paging);
    mk_unlock_space(parent);
    return status;
}
