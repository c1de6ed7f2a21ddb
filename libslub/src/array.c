/* The slow paths of one object: refilling an empty array and draining a full one, by half.
 *
 * The sized caches' arrays are part of the handle. A named cache's array is made when a CPU first
 * needs it, and goes when it is flushed. Internal caches have none. */
#include "internal.h"

static void *take_one(mk_slub_cpu *cpu, mk_cache *cache)
{
    void *object = NULL;
    mk_slub_array one = {&object, &object, &object + 1, 0};
    return mk_slub_take(cpu->depot, cache, &one, 1) ? object : NULL;
}

static void *give_one(mk_slub *slub, mk_cache *cache, void *object)
{
    mk_slub_array one = {&object + 1, &object, &object + 1, 0};
    return mk_slub_give(slub, cache, &one, 1);
}

static void set_storage(mk_slub *slub, mk_slub_array *array, mk_slub_array value)
{
    mk_acquire(&slub->hooks, &slub->lock);
    *array = value;
    mk_release(&slub->hooks, &slub->lock);
}

/* NULL where the cache has to do without. */
static mk_slub_array *array_for(mk_slub_cpu *cpu, const mk_cache *cache)
{
    mk_slub_array *array = mk_slub_array_at(cpu, cache->number);
    if (MK_LIKELY(array->bottom)) {
        return array;
    }
    mk_slub *slub = cpu->depot->slub;
    void **slots =
        cache->kind == CACHE_INTERNAL ? NULL : take_one(cpu, slub->caches[CACHE_OF_ARRAYS]);
    if (!slots) {
        return NULL;
    }
    set_storage(slub, array,
                (mk_slub_array){slots, slots, slots + cache->array_objects, cache->reciprocal});
    return array;
}

static void set_state(mk_slub_cpu *cpu, const mk_cache *cache, void *object, bool live)
{
    if (cache->kind == CACHE_KEEPS_BYTES) {
        slab *run = find_slab(cpu->depot->slub, object);
        run->live[object_index(cache, (size_t)((char *)object - run->start))] = live;
    } else {
        mk_slub_set_first_word(object, live ? 0 : cpu->cookie);
    }
}

static void *try_get(mk_slub_cpu *cpu, mk_cache *cache)
{
    mk_slub_array *array = array_for(cpu, cache);
    if (!array) {
        return take_one(cpu, cache);
    }
    void *object = NULL;
    if (array->top != array->bottom ||
        mk_slub_take(cpu->depot, cache, array, cache->array_objects / 2)) {
        mk_slub_pop(array, &object);
    }
    return object;
}

void *mk_slub_get_object(mk_slub_cpu *cpu, mk_cache *cache)
{
    for (unsigned attempt = 0;; attempt++) {
        void *object = try_get(cpu, cache);
        if (object) {
            set_state(cpu, cache, object, true);
            return object;
        }
        if (!mk_slub_recover(cpu, attempt)) {
            return NULL;
        }
    }
}

/* The object is known to be live. */
void mk_slub_put_object(mk_slub_cpu *cpu, mk_cache *cache, void *object)
{
    mk_slub *slub = cpu->depot->slub;
    mk_slub_array *array = array_for(cpu, cache);
    void *duplicate = NULL;
    set_state(cpu, cache, object, false);
    if (!array) {
        duplicate = give_one(slub, cache, object);
    } else {
        if (array->top == array->limit) {
            duplicate = mk_slub_give(slub, cache, array, cache->array_objects / 2);
        }
        mk_slub_push(array, object);
    }
    mk_slub_report_duplicate(slub, duplicate);
}

/* Drains a whole array. Returns as mk_slub_give does. */
void *mk_slub_empty_array(mk_slub_cpu *cpu, mk_cache *cache)
{
    mk_slub *slub = cpu->depot->slub;
    mk_slub_array *array = mk_slub_array_at(cpu, cache->number);
    void **slots = array->bottom;
    if (!slots) {
        return NULL;
    }
    void *duplicate = mk_slub_give(slub, cache, array, (size_t)(array->top - slots));
    if (cache->number >= FIRST_NAMED_CACHE) {
        set_storage(slub, array, (mk_slub_array){0});
        give_one(slub, slub->caches[CACHE_OF_ARRAYS], slots);
    }
    return duplicate;
}
