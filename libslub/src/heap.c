/* The heap's calls that are not inline: sized caches up to the largest class, whole pages above. */
#include "internal.h"

static void *alloc_large(mk_slub_cpu *cpu, size_t size_bytes, size_t alignment)
{
    if (mk_saturating_add(size_bytes, alignment) > PTRDIFF_MAX) {
        return mk_slub_refuse(cpu->depot->slub);
    }
    for (unsigned attempt = 0;; attempt++) {
        slab *run = mk_slub_make_large(cpu->depot, size_bytes, alignment);
        if (run) {
            return run->start;
        }
        if (!mk_slub_recover(cpu, attempt)) {
            return NULL;
        }
    }
}

static void free_large(slab *run)
{
    depot *home = run->depot;
    mk_acquire(&home->slub->hooks, &home->lock);
    mk_list_remove(&run->link);
    mk_slub_release_run(run);
    mk_release(&home->slub->hooks, &home->lock);
}

void *mk_slub_alloc_slow(mk_slub_cpu *cpu, size_t size_bytes)
{
    if (size_bytes == 0) {
        return NULL;
    }
    if (size_bytes > MK_SLUB_MAX_CLASS_BYTES) {
        return alloc_large(cpu, size_bytes, MK_PAGE_SIZE);
    }
    size_t number = number_of(cpu, mk_slub_array_for(cpu, size_bytes));
    return mk_slub_get_object(cpu, &cpu->depot->slub->own_caches[number]);
}

void mk_slub_free_slow(mk_slub_cpu *cpu, void *block)
{
    mk_slub *slub = cpu->depot->slub;
    mk_slub_array *array = NULL;
    if (mk_slub_recognise_live(cpu, block, &array)) {
        mk_slub_put_object(cpu, slub->caches[number_of(cpu, array)], block);
        return;
    }
    slab *run = mk_slub_accept(slub, block, NULL);
    if (run && run->cache) {
        mk_slub_put_object(cpu, run->cache, block);
    } else if (run) {
        free_large(run);
    }
}

void *mk_slub_aligned_alloc(mk_slub_cpu *cpu, size_t size_bytes, size_t alignment)
{
    mk_slub *slub = cpu->depot->slub;
    if (size_bytes == 0) {
        return NULL;
    }
    if (!mk_is_power_of_two(alignment)) {
        return mk_slub_refuse(slub);
    }
    if (size_bytes > MK_SLUB_MAX_CLASS_BYTES || alignment > MK_PAGE_SIZE) {
        return alloc_large(cpu, size_bytes, alignment);
    }
    /* Within a doubling, the classes are all the multiples of a power of two. A multiple of the
     * alignment is therefore a class itself, or rounds up to one that is a multiple too. */
    return mk_slub_alloc(cpu, mk_align_up(size_bytes, alignment));
}

size_t mk_slub_usable_size(mk_slub_cpu *cpu, const void *block)
{
    mk_slub_array *array = NULL;
    if (mk_slub_recognise_live(cpu, block, &array)) {
        return array->object_bytes;
    }
    mk_fault_kind ignored = MK_FAULT_FOREIGN_POINTER;
    const slab *run = mk_slub_find_live(cpu->depot->slub, block, &ignored);
    return run ? block_bytes(run) : 0;
}

MK_NOINLINE static void *realloc_slow(mk_slub_cpu *cpu, void *block, size_t size_bytes)
{
    const slab *run = mk_slub_accept(cpu->depot->slub, block, NULL);
    if (!run) {
        return block ? NULL : mk_slub_alloc(cpu, size_bytes);
    }
    size_t old_bytes = block_bytes(run);
    if (mk_slub_can_stay(old_bytes, size_bytes)) {
        return block;
    }
    void *moved = mk_slub_alloc(cpu, size_bytes);
    if (moved) {
        mk_memcpy(moved, block, MK_MIN(size_bytes, old_bytes));
    } else if (size_bytes != 0) {
        return size_bytes <= old_bytes ? block : NULL;
    }
    mk_slub_free(cpu, block);
    return moved;
}

void *mk_slub_realloc(mk_slub_cpu *cpu, void *block, size_t size_bytes)
{
    void *resized = mk_slub_try_realloc(cpu, block, size_bytes);
    return resized ? resized : realloc_slow(cpu, block, size_bytes);
}

bool mk_slub_owns(mk_slub_cpu *cpu, const void *address)
{
    const slab *run = find_slab(cpu->depot->slub, address);
    return run && (!run->cache || run->cache->kind != CACHE_INTERNAL);
}
