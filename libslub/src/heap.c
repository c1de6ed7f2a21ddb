/* The heap's calls that are not inline: sized caches up to the largest class, whole pages above. */
#include "internal.h"

static size_t class_for(const mk_slub_cpu *cpu, size_t size_bytes)
{
    return cpu->cache_for_size[(size_bytes - 1) / MK_SLUB_CLASS_STEP];
}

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
    return mk_slub_get_object(cpu, &cpu->depot->slub->own_caches[class_for(cpu, size_bytes)]);
}

static slab *find_or_report(mk_slub *slub, const void *block)
{
    mk_fault_kind fault = MK_FAULT_FOREIGN_POINTER;
    slab *run = mk_slub_find_live(slub, block, &fault);
    if (!run) {
        mk_slub_report(slub, fault, block);
    }
    return run;
}

void mk_slub_free_slow(mk_slub_cpu *cpu, void *block)
{
    slab *run = block ? find_or_report(cpu->depot->slub, block) : NULL;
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
    /* Classes are 4, 5, 6 or 7 times a power of two. A multiple of the alignment is therefore a
     * class itself, or rounds up to one that is a multiple too. */
    return mk_slub_alloc(cpu, mk_align_up(size_bytes, alignment));
}

/* 0 for a bad pointer. */
MK_ALWAYS_INLINE size_t usable_size(mk_slub_cpu *cpu, const void *block, mk_fault_kind *fault)
{
    mk_slub *slub = cpu->depot->slub;
    size_t number = 0;
    if (mk_slub_recognise(cpu, block, &number)) {
        return slub->caches[number]->object_bytes;
    }
    const slab *run = mk_slub_find_live(slub, block, fault);
    return run ? block_bytes(run) : 0;
}

size_t mk_slub_usable_size(mk_slub_cpu *cpu, const void *block)
{
    mk_fault_kind ignored = MK_FAULT_FOREIGN_POINTER;
    return usable_size(cpu, block, &ignored);
}

void *mk_slub_realloc(mk_slub_cpu *cpu, void *block, size_t size_bytes)
{
    if (!block) {
        return mk_slub_alloc(cpu, size_bytes);
    }
    mk_fault_kind fault = MK_FAULT_FOREIGN_POINTER;
    size_t old_bytes = usable_size(cpu, block, &fault);
    if (old_bytes == 0) {
        mk_slub_report(cpu->depot->slub, fault, block);
        return NULL;
    }
    /* A block stays unless it is too small, or moving would save half of it. */
    bool fits = size_bytes - 1 < old_bytes;
    if (fits && (size_bytes >= old_bytes / 2 || old_bytes <= 16)) {
        return block;
    }
    void *moved = mk_slub_alloc(cpu, size_bytes);
    if (moved) {
        mk_memcpy(moved, block, MK_MIN(size_bytes, old_bytes));
    } else if (size_bytes != 0) {
        return fits ? block : NULL;
    }
    mk_slub_free(cpu, block);
    return moved;
}

bool mk_slub_owns(mk_slub_cpu *cpu, const void *address)
{
    const slab *run = find_slab(cpu->depot->slub, address);
    return run && (!run->cache || run->cache->kind != CACHE_INTERNAL);
}
