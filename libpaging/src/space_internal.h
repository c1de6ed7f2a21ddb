/* An address space keeps no list of regions. All that it knows is in the leaves:
 *
 *                   present                          reserved
 *     OWNED         a counted frame, always 4K       demand-zero, at any level
 *     VMALLOC       a page of a vmalloc area         a guard page; the lower one is LOWER_GUARD
 *     COPY_ON_WRITE writable, once the frame is its own
 *
 * and in one word for each frame:   | references | is it copy-on-write? |
 *
 * A frame with several references is either copy-on-write, and then no mapping of it is writable in
 * hardware, or shared for real. A frame with one reference is neither.
 *
 * Lock order: the mk_frames, then tables. Only the holder of the first ever takes two tables. */
#ifndef LIBPAGING_SPACE_INTERNAL_H
#define LIBPAGING_SPACE_INTERNAL_H

#include <memkit/base/list.h>
#include <memkit/base/sparse.h>
#include <memkit/space.h>

#include "edit.h"

#define MK_SPACE_FLAGS (MK_PAGE_RIGHTS | MK_PAGE_CACHING | MK_PAGE_GLOBAL)
#define MK_LOWER_GUARD MK_PAGE_SOFTWARE_1

#define MK_FRAME_COPY_ON_WRITE ((uintptr_t)1)
#define MK_FRAME_REFERENCE ((uintptr_t)2)

struct mk_frames {
    mk_frames_config config;
    mk_lock lock;
    mk_sparse words;
    mk_page_store word_pages;
    mk_list spaces;
    mk_frames_statistics statistics;
};

struct mk_space {
    mk_paging *paging;
    mk_frames *frames;
    mk_list link;
    mk_range vmalloc;
    uint64_t vmalloc_search; /* the vmalloc range has no room below this */
};

static inline bool mk_is_owned_page(uint64_t entry)
{
    return mk_is_present(entry) && (entry & MK_SPACE_OWNED);
}

static inline bool mk_is_guard(uint64_t entry)
{
    return !mk_is_present(entry) && (entry & MK_SPACE_VMALLOC);
}

static inline uintptr_t mk_frame_word(const mk_frames *frames, mk_paddr frame)
{
    return mk_sparse_get(&frames->words, frame >> MK_PAGE_SHIFT);
}

static inline void mk_lock_frames(mk_frames *frames)
{
    mk_acquire(&frames->config.hooks, &frames->lock);
}

static inline void mk_unlock_frames(mk_frames *frames)
{
    mk_release(&frames->config.hooks, &frames->lock);
}

static inline void mk_lock_space(mk_space *space)
{
    mk_lock_frames(space->frames);
    mk_lock_tables(space->paging);
}

static inline void mk_unlock_space(mk_space *space)
{
    mk_unlock_tables(space->paging);
    mk_unlock_frames(space->frames);
}

/* Adds a reference, and ORs `marks` into the word. Only a frame's first reference can fail. */
bool mk_frame_hold(mk_frames *frames, mk_paddr frame, uintptr_t marks);

/* Drops a reference, and says whether it was the last. The frame is not freed. */
bool mk_frame_drop(mk_frames *frames, mk_paddr frame);

void mk_frame_free(mk_frames *frames, mk_paddr frame);

/* A new frame with one reference: a copy of `*original`, or zeros if that is NULL. */
mk_status mk_frame_new(mk_space *space, const mk_paddr *original, mk_paddr *frame);

/* The entry that maps a counted frame, with the right to write held back if it is copy-on-write. */
uint64_t mk_frame_entry(const mk_space *space, mk_paddr frame, mk_page_flags flags);

/* The rest work on checked ranges, with both locks held. */

/* Maps new, zeroed frames, or changes nothing. */
mk_status mk_space_fill(mk_space *space, mk_range range, mk_page_flags flags);

/* Unmaps a range, and frees the frames that nothing else maps. `rule` may be NULL. It needs memory
 * only to split a leaf, and so never to undo a mapping of the same range. */
mk_status mk_space_clear(mk_space *space, mk_range range, mk_entry_rule *rule);

/* Refuses holes and guard pages. */
static inline mk_status mk_only_contents(uint64_t entry)
{
    return mk_is_guard(entry) ? MK_DENIED : mk_only_leaves(entry);
}

#endif
