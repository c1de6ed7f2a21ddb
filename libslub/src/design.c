/* slub behind the common heap interface. The interface's instance is one CPU's handle. */
#include "internal.h"

/* The interface has no way to make a named cache, so next to no room is kept for them. */
static mk_slub_config config_for(const mk_heap_config *config)
{
    return (mk_slub_config){.heap = *config, .max_caches = 1};
}

static size_t metadata_size(const mk_heap_config *config)
{
    mk_slub_config whole = config_for(config);
    return mk_slub_metadata_size(&whole);
}

static mk_status init(void *metadata, size_t metadata_bytes, const mk_heap_config *config,
                      void **instance)
{
    mk_slub_config whole = config_for(config);
    mk_slub *slub = NULL;
    mk_status status = mk_slub_init(metadata, metadata_bytes, &whole, &slub);
    *instance = status == MK_OK ? mk_slub_first_cpu(slub) : NULL;
    return status;
}

static void destroy(void *cpu)
{
    mk_slub_destroy(((mk_slub_cpu *)cpu)->depot->slub);
}

static void *allocate(void *cpu, size_t size_bytes)
{
    return mk_slub_alloc(cpu, size_bytes);
}

static void *allocate_aligned(void *cpu, size_t size_bytes, size_t alignment)
{
    return mk_slub_aligned_alloc(cpu, size_bytes, alignment);
}

static void *resize(void *cpu, void *block, size_t size_bytes)
{
    return mk_slub_realloc(cpu, block, size_bytes);
}

static void release(void *cpu, void *block)
{
    mk_slub_free(cpu, block);
}

static size_t usable_size(void *cpu, const void *block)
{
    return mk_slub_usable_size(cpu, block);
}

static bool owns(void *cpu, const void *address)
{
    return mk_slub_owns(cpu, address);
}

static size_t trim(void *cpu)
{
    return mk_slub_trim(cpu);
}

static void stats(void *cpu, mk_heap_statistics *statistics)
{
    mk_slub_stats(cpu, statistics);
}

static void walk(void *cpu, mk_block_visitor *visit, void *context)
{
    mk_slub_walk(cpu, visit, context);
}

static mk_status check(void *cpu, mk_damage *damage)
{
    return mk_slub_check(cpu, damage);
}

const mk_heap_design mk_slub_design = {
    "slub", metadata_size, init,  destroy, allocate, allocate_aligned, resize, release, usable_size,
    owns,   trim,          stats, walk,    check,
};

mk_heap mk_slub_heap(mk_slub_cpu *cpu)
{
    return (mk_heap){&mk_slub_design, cpu};
}
