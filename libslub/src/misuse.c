/* Deciding for certain what a pointer is, when the fast path cannot. */
#include "internal.h"

/* Other CPUs push and pop meanwhile. That is harmless: an object seen below a top was free when
 * that top was read, and a free object that stays put is seen. */
static bool is_in_an_array(mk_slub *slub, const mk_cache *cache, const void *object)
{
    bool found = false;
    mk_acquire(&slub->hooks, &slub->lock);
    for (const depot *home = slub->first_depot; home; home = home->next) {
        mk_slub_array *array = array_of(home->cpu, cache->number);
        void **slot = MK_LOAD_ACQUIRE(array->top) - 1;
        for (const void *cached; (cached = MK_LOAD(*slot)) != NULL; slot--) {
            found |= cached == object;
        }
    }
    mk_release(&slub->hooks, &slub->lock);
    return found;
}

/* The cookie only raises the question, so that no data in a live object can cause a report. */
bool mk_slub_is_live(const slab *run, size_t index)
{
    mk_slub *slub = run->depot->slub;
    const char *object = run->start + index * run->cache->stride;
    if (run->cache->kind == CACHE_KEEPS_BYTES) {
        return run->live[index];
    }
    if (mk_slub_cookie_of(object) != slub->cookie) {
        return true;
    }
    mk_acquire(&slub->hooks, &run->depot->lock);
    bool is_free = is_marked_free(run, index) || is_in_an_array(slub, run->cache, object);
    mk_release(&slub->hooks, &run->depot->lock);
    return !is_free;
}

static bool was_released(mk_slub *slub, const void *block)
{
    bool found = false;
    mk_acquire(&slub->hooks, &slub->lock);
    for (size_t index = 0; index < RELEASED_RUNS; index++) {
        const released_run *run = &slub->released[index];
        uintptr_t offset = (uintptr_t)block - run->start;
        found |= offset < run->size_bytes && offset % run->stride == 0;
    }
    mk_release(&slub->hooks, &slub->lock);
    return found;
}

/* The descriptor of a live block. For anything else: NULL, and what freeing it would be. */
slab *mk_slub_find_live(mk_slub *slub, const void *block, mk_fault_kind *fault)
{
    slab *run = find_slab(slub, block);
    if (!run || (run->cache && run->cache->kind == CACHE_INTERNAL)) {
        *fault = was_released(slub, block) ? MK_FAULT_DOUBLE_FREE : MK_FAULT_FOREIGN_POINTER;
        return NULL;
    }
    *fault = MK_FAULT_INTERIOR_POINTER;
    if (!run->cache) {
        return block == run->start ? run : NULL;
    }
    size_t offset = (size_t)((const char *)block - run->start);
    size_t index = object_index(run->cache, offset);
    if (index >= run->object_count || index * run->cache->stride != offset) {
        return NULL;
    }
    *fault = MK_FAULT_DOUBLE_FREE;
    return mk_slub_is_live(run, index) ? run : NULL;
}

void mk_slub_report(mk_slub *slub, mk_fault_kind kind, const void *address)
{
    mk_acquire(&slub->hooks, &slub->lock);
    slub->faults++;
    mk_release(&slub->hooks, &slub->lock);
    mk_report(&slub->hooks, "slub", kind, (uintptr_t)address);
}

/* The descriptor of a block that is about to be freed, to `cache` unless that is NULL. Gives NULL
 * for NULL, and after reporting misuse. */
slab *mk_slub_accept(mk_slub *slub, const void *block, const mk_cache *cache)
{
    if (!block) {
        return NULL;
    }
    mk_fault_kind fault = MK_FAULT_FOREIGN_POINTER;
    slab *run = mk_slub_find_live(slub, block, &fault);
    if (!run || (cache && run->cache != cache)) {
        mk_slub_report(slub, run ? MK_FAULT_WRONG_CACHE : fault, block);
        return NULL;
    }
    if (tag_of(run) != 0) {
        MK_STORE(*tag_for(slub, block), tag_of(run));
    }
    return run;
}

/* For what mk_slub_give returns, which is usually NULL. */
void mk_slub_report_duplicate(mk_slub *slub, const void *duplicate)
{
    if (duplicate) {
        mk_slub_report(slub, MK_FAULT_DOUBLE_FREE, duplicate);
    }
}
