/* The classic kernel names over libslub. They take no flags. Say first how to find the running
 * CPU's handle:
 *
 *     #define MK_CLASSIC_CPU() (this_cpu()->slub)
 *     #include <memkit/slub_classic.h>
 *
 * Each name is the mk_slub_ or mk_cache_ call in its body, with that call's contract. */
#ifndef MEMKIT_SLUB_CLASSIC_H
#define MEMKIT_SLUB_CLASSIC_H

#include <memkit/slub.h>

#ifndef MK_CLASSIC_CPU
/* Without the macro, the program defines this function. */
MK_BEGIN_DECLS
mk_slub_cpu *mk_classic_cpu(void);
MK_END_DECLS
#define MK_CLASSIC_CPU() mk_classic_cpu()
#endif

typedef mk_cache kmem_cache;

static inline void *kmalloc(size_t size_bytes)
{
    return mk_slub_alloc(MK_CLASSIC_CPU(), size_bytes);
}

static inline void *kzalloc(size_t size_bytes)
{
    return mk_slub_zalloc(MK_CLASSIC_CPU(), size_bytes);
}

static inline void *kcalloc(size_t count, size_t size_bytes)
{
    return mk_slub_calloc(MK_CLASSIC_CPU(), count, size_bytes);
}

static inline void *krealloc(void *block, size_t size_bytes)
{
    return mk_slub_realloc(MK_CLASSIC_CPU(), block, size_bytes);
}

static inline void kfree(void *block)
{
    mk_slub_free(MK_CLASSIC_CPU(), block);
}

static inline size_t ksize(const void *block)
{
    return mk_slub_usable_size(MK_CLASSIC_CPU(), block);
}

/* Gives NULL on any failure. The constructor and the destructor get a NULL context. */
static inline kmem_cache *kmem_cache_create(const char *name, size_t object_bytes, size_t alignment,
                                            mk_object_hook *constructor, mk_object_hook *destructor)
{
    mk_cache_config config = {name, object_bytes, alignment, constructor, destructor, NULL, 0};
    kmem_cache *cache = NULL;
    return mk_cache_create(MK_CLASSIC_CPU(), &config, &cache) == MK_OK ? cache : NULL;
}

static inline mk_status kmem_cache_destroy(kmem_cache *cache)
{
    return mk_cache_destroy(MK_CLASSIC_CPU(), cache);
}

static inline void *kmem_cache_alloc(kmem_cache *cache)
{
    return mk_cache_alloc(MK_CLASSIC_CPU(), cache);
}

static inline void *kmem_cache_zalloc(kmem_cache *cache)
{
    return mk_cache_zalloc(MK_CLASSIC_CPU(), cache);
}

static inline void kmem_cache_free(kmem_cache *cache, void *object)
{
    mk_cache_free(MK_CLASSIC_CPU(), cache, object);
}

/* Gives `count`, or 0 on failure. */
static inline size_t kmem_cache_alloc_bulk(kmem_cache *cache, size_t count, void **objects)
{
    return mk_cache_alloc_bulk(MK_CLASSIC_CPU(), cache, count, objects) == MK_OK ? count : 0;
}

static inline void kmem_cache_free_bulk(kmem_cache *cache, size_t count, void *const *objects)
{
    mk_cache_free_bulk(MK_CLASSIC_CPU(), cache, count, objects);
}

static inline size_t kmem_cache_size(const kmem_cache *cache)
{
    return mk_cache_size(cache);
}

static inline const char *kmem_cache_name(const kmem_cache *cache)
{
    return mk_cache_name(cache);
}

static inline size_t kmem_cache_shrink(kmem_cache *cache)
{
    return mk_cache_shrink(MK_CLASSIC_CPU(), cache);
}

static inline size_t kmem_cache_reap(void)
{
    return mk_slub_reap(MK_CLASSIC_CPU());
}

#endif
