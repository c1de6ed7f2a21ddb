/* The counters of tables and of frames. */
#include "space_internal.h"

void mk_paging_stats(mk_paging *paging, mk_paging_statistics *statistics)
{
    mk_lock_tables(paging);
    *statistics = paging->statistics;
    mk_unlock_tables(paging);
}

void mk_frames_stats(mk_frames *frames, mk_frames_statistics *statistics)
{
    mk_lock_frames(frames);
    *statistics = frames->statistics;
    statistics->count_pages = frames->word_pages.held_pages;
    mk_unlock_frames(frames);
}
