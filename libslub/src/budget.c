/* How much idle memory a CPU may keep: empty slabs, objects in its arrays, and the arrays' pages.
 *
 * Keeping it is what makes the next burst of allocation cheap. It is held to an absolute limit from
 * the config, and may lift the footprint only a little above the most that was ever in real use. */
#include "internal.h"

#define SLACK_SHARE 16
#define SLACK_PAGES 64
#define ARRAY_SHARE 5
#define MOST_ARRAY_PAGES 256
#define FULL_SHARE_CPUS 4
#define MOST_HALVINGS 4
#define MOST_DOUBLINGS 2

/* The limit rises for a CPU that keeps making again what it had to give back. */
static size_t limit_pages(const depot *home)
{
    size_t cpu_count = MK_MAX(MK_LOAD(home->slub->cpu_count), FULL_SHARE_CPUS);
    unsigned doublings = MK_MIN(home->regrowths / 2, MOST_DOUBLINGS);
    return (home->slub->spare_limit_pages * FULL_SHARE_CPUS / cpu_count) << doublings;
}

/* Takes each cache's longest unused slab in turn, until `page_count` pages or all spare slabs are
 * gone. The depot's lock is held. */
static void release_spare(depot *home, size_t page_count)
{
    size_t target = home->spare_pages - MK_MIN(page_count, home->spare_pages);
    while (home->spare_pages > target) {
        mk_list *empty = &home->shelves[home->next_victim].slabs[SLAB_EMPTY];
        if (!mk_list_is_empty(empty) && is_spare(slab_of_link(empty->previous))) {
            slab *run = slab_of_link(empty->previous);
            mk_slub_unlist(run);
            mk_slub_release_run(run);
        } else if (++home->next_victim == home->slub->cache_limit) {
            home->next_victim = 0;
        }
    }
}

/* Returns how many of the pages it could not find. */
size_t mk_slub_release_spare(depot *home, size_t page_count)
{
    mk_acquire(&home->slub->hooks, &home->lock);
    size_t missing = page_count - MK_MIN(page_count, home->spare_pages);
    release_spare(home, page_count);
    mk_release(&home->slub->hooks, &home->lock);
    return missing;
}

/* Each time the spare slabs outgrow their limit, they all go and the limit halves, until the next
 * slab is made. A long run of frees thus leaves little behind. The depot's lock is held. */
void mk_slub_limit_spare(depot *home)
{
    if (home->spare_pages > limit_pages(home) >> home->overflows) {
        release_spare(home, home->spare_pages);
        home->overflows = MK_MIN(home->overflows + 1, MOST_HALVINGS);
    }
}

/* The sized caches' arrays stand for all; a named cache's could be destroyed under this loop. */
static size_t pages_in_arrays(const depot *home)
{
    size_t size_bytes = 0;
    for (size_t number = 1; number <= SIZED_CACHES; number++) {
        size_bytes += array_count(home->cpu, number) * array_of(home->cpu, number)->object_bytes;
    }
    return size_bytes >> MK_PAGE_SHIFT;
}

/* By how many pages the footprint would be too high, after taking `page_count` more for use. The
 * arrays' own pages have a limit of their own, and do not count. */
static size_t excess_pages(depot *home, size_t page_count)
{
    mk_slub *slub = home->slub;
    mk_acquire(&slub->hooks, &home->lock);
    mk_acquire(&slub->hooks, &slub->lock);
    size_t footprint = slub->store.held_pages + page_count - home->array_pages;
    size_t allowed = footprint;
    if (slub->store.held_pages + page_count > slub->store.peak_pages) {
        size_t idle_pages = home->spare_pages + pages_in_arrays(home);
        size_t peak = MK_MAX(slub->used_peak_pages, footprint - idle_pages);
        allowed = peak + peak / SLACK_SHARE + SLACK_PAGES;
        /* A request that then fails must not count as use. */
        slub->used_peak_pages = MK_MIN(peak, slub->store.peak_pages);
    }
    mk_release(&slub->hooks, &slub->lock);
    mk_release(&slub->hooks, &home->lock);
    return footprint - MK_MIN(footprint, allowed);
}

/* Whether an array may have `page_count` more pages, to hold `size_bytes` more of objects. */
bool mk_slub_may_grow(depot *home, size_t page_count, size_t size_bytes)
{
    mk_slub *slub = home->slub;
    mk_acquire(&slub->hooks, &home->lock);
    mk_acquire(&slub->hooks, &slub->lock);
    bool may = mk_pages_for(home->array_reach_bytes + size_bytes) <= limit_pages(home) &&
               home->array_pages + page_count <=
                   MK_MIN(slub->used_peak_pages / ARRAY_SHARE, MOST_ARRAY_PAGES);
    mk_release(&slub->hooks, &slub->lock);
    mk_release(&slub->hooks, &home->lock);
    return may;
}

static mk_cache *fullest_grown_array(const depot *home)
{
    mk_cache *fullest = NULL;
    size_t most_bytes = 0;
    for (size_t number = 1; number <= SIZED_CACHES; number++) {
        mk_cache *cache = &home->slub->own_caches[number];
        size_t count = array_count(home->cpu, number);
        if (count > cache->array_objects && count * cache->stride > most_bytes) {
            fullest = cache;
            most_bytes = count * cache->stride;
        }
    }
    return fullest;
}

/* Gives idle memory back, as far as taking `page_count` pages for use calls for. */
void mk_slub_make_room(depot *home, size_t page_count)
{
    size_t excess = excess_pages(home, page_count);
    while (excess != 0 && mk_slub_release_spare(home, excess) != 0) {
        mk_cache *fullest = fullest_grown_array(home);
        if (!fullest) {
            return;
        }
        mk_slub_report_duplicate(home->slub, mk_slub_empty_array(home->cpu, fullest));
        excess = excess_pages(home, page_count);
    }
}
