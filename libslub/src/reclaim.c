/* Giving memory back: on request, and before a request is refused. */
#include "internal.h"

/* Takes an empty slab off its list. */
static slab *take_empty(depot *home, const mk_cache *cache)
{
    mk_list *empty = &home->shelves[cache->number].slabs[SLAB_EMPTY];
    slab *run = NULL;
    mk_acquire(&home->slub->hooks, &home->lock);
    if (!mk_list_is_empty(empty)) {
        run = slab_of_link(empty->next);
        mk_slub_unlist(run);
    }
    mk_release(&home->slub->hooks, &home->lock);
    return run;
}

/* Releases a cache's empty slabs on all CPUs. Destructors run with no depot locked, since they may
 * free. The registry lock is held. */
size_t mk_slub_release_empty(mk_slub *slub, mk_cache *cache)
{
    size_t slab_count = 0;
    for (depot *home = slub->first_depot; home; home = next_depot(home)) {
        for (slab *run; (run = take_empty(home, cache)) != NULL; slab_count++) {
            for (size_t index = 0; cache->destructor && index < run->object_count; index++) {
                cache->destructor(run->start + index * cache->stride, cache->context);
            }
            mk_acquire(&slub->hooks, &home->lock);
            mk_slub_release_run(run);
            mk_release(&slub->hooks, &home->lock);
        }
    }
    return slab_count;
}

/* Goes down from `highest` to `lowest`, so named caches come before the sized ones that their
 * destructors may free to. Counts the slabs released, except the library's own. */
static size_t sweep(mk_slub_cpu *cpu, size_t lowest, size_t highest, bool release)
{
    mk_slub *slub = cpu->depot->slub;
    size_t slab_count = 0;
    for (size_t number = highest; number >= lowest; number--) {
        mk_acquire(&slub->hooks, &slub->registry_lock);
        mk_cache *cache = slub->caches[number];
        void *duplicate = cache ? mk_slub_empty_array(cpu, cache) : NULL;
        if (cache && release) {
            size_t released = mk_slub_release_empty(slub, cache);
            slab_count += cache->kind == CACHE_INTERNAL ? 0 : released;
        }
        mk_release(&slub->hooks, &slub->registry_lock);
        mk_slub_report_duplicate(slub, duplicate);
    }
    return slab_count;
}

void mk_slub_flush(mk_slub_cpu *cpu)
{
    sweep(cpu, 1, cpu->depot->slub->cache_limit - 1, false);
}

void mk_slub_park(mk_slub_cpu *cpu)
{
    mk_slub_flush(cpu);
    mk_slub_release_spare(cpu->depot, SIZE_MAX);
}

size_t mk_slub_reap(mk_slub_cpu *cpu)
{
    return sweep(cpu, 1, cpu->depot->slub->cache_limit - 1, true);
}

size_t mk_cache_shrink(mk_slub_cpu *cpu, mk_cache *cache)
{
    return sweep(cpu, cache->number, cache->number, true);
}

static size_t held_pages(mk_slub *slub)
{
    mk_acquire(&slub->hooks, &slub->lock);
    size_t page_count = slub->store.held_pages;
    mk_release(&slub->hooks, &slub->lock);
    return page_count;
}

size_t mk_slub_trim(mk_slub_cpu *cpu)
{
    size_t before = held_pages(cpu->depot->slub);
    mk_slub_reap(cpu);
    size_t after = held_pages(cpu->depot->slub);
    return before - MK_MIN(before, after); /* other CPUs may have taken more meanwhile */
}

/* Counts a failure, for `return mk_slub_refuse(slub)`. */
void *mk_slub_refuse(mk_slub *slub)
{
    mk_acquire(&slub->hooks, &slub->lock);
    slub->failures++;
    mk_release(&slub->hooks, &slub->lock);
    return NULL;
}

/* After a failed attempt, frees what it can and says whether to try again: first this CPU's
 * objects, then the other CPUs'. */
bool mk_slub_recover(mk_slub_cpu *cpu, unsigned attempt)
{
    mk_slub *slub = cpu->depot->slub;
    if (attempt == 1 && slub->reclaim) {
        slub->reclaim(slub->hooks.context);
    } else if (attempt != 0) {
        mk_slub_refuse(slub);
        return false;
    }
    mk_slub_reap(cpu);
    return true;
}
