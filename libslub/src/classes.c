/* How large things are: the size classes, and each cache's stride, slabs and arrays. */
#include "internal.h"

#define CLASS_SLAB_OBJECTS 64 /* long bursts of allocation want slabs this large... */
#define CLASS_SLAB_PAGES 8    /* ...as far as this allows */
#define WASTE_SHARE 8         /* a slab should waste no more than one part in this many */
#define ARRAY_BYTES 65536     /* what a full array of large objects may hold back */
#define ARRAY_MIN_OBJECTS 2
#define CLASS_ARRAY_OBJECTS 128

/* 8, then steps of 16 up to 128, then four steps to each doubling. */
static size_t class_bytes(size_t number)
{
    if (number <= 9) {
        return number == 1 ? 8 : 16 * (number - 1);
    }
    size_t step = number - 9;
    return (4 + step % 4) << (5 + step / 4);
}

static size_t array_objects(size_t stride, size_t most)
{
    return MK_MIN(MK_MAX(ARRAY_BYTES / stride, ARRAY_MIN_OBJECTS), most);
}

/* Long division by bytes, since a 32-bit target cannot divide 64 bits without a library. */
static uint64_t reciprocal_of(size_t stride)
{
    uint64_t quotient = 0;
    size_t remainder = 0;
    for (int digit = 0; digit < 8; digit++) {
        remainder = remainder << 8 | 0xFF;
        quotient = quotient << 8 | remainder / stride;
        remainder %= stride;
    }
    return quotient + 1;
}

/* The fewest pages that waste little, or failing that the fewest that hold an object. */
static size_t thrifty_slab_pages(size_t stride)
{
    for (size_t pages = mk_pages_for(stride); pages <= MK_CACHE_MAX_SLAB_PAGES; pages++) {
        size_t size_bytes = pages << MK_PAGE_SHIFT;
        if (size_bytes % stride <= size_bytes / WASTE_SHARE) {
            return pages;
        }
    }
    return mk_pages_for(stride);
}

/* Of the sizes that hold enough objects, the smallest with the least waste. */
static size_t class_slab_pages(size_t stride)
{
    size_t best = MK_MIN(mk_pages_for(CLASS_SLAB_OBJECTS * stride), CLASS_SLAB_PAGES / 2 + 1);
    best = MK_MAX(best, mk_pages_for(stride));
    for (size_t pages = best + 1; pages <= CLASS_SLAB_PAGES; pages++) {
        size_t best_bytes = best << MK_PAGE_SHIFT;
        size_t size_bytes = pages << MK_PAGE_SHIFT;
        size_t best_waste = best_bytes % stride * pages;
        size_t waste = size_bytes % stride * best;
        bool is_enough = best_bytes / stride >= CLASS_SLAB_OBJECTS;
        if (!is_enough && waste <= best_waste) {
            best = pages;
        }
    }
    return best;
}

void mk_slub_shape_cache(mk_cache *cache, const mk_cache_config *config)
{
    bool keeps_bytes = config->constructor || config->destructor;
    size_t alignment = config->alignment ? config->alignment : sizeof(void *);
    if (!keeps_bytes) {
        alignment = MK_MAX(alignment, sizeof(uintptr_t)); /* for the cookie */
    }
    size_t stride =
        mk_align_up(MK_MAX(config->object_bytes, MK_PAGE_SIZE / SLAB_MAX_OBJECTS), alignment);
    size_t pages = config->slab_pages ? config->slab_pages : thrifty_slab_pages(stride);
    pages = MK_MIN(pages, (SLAB_MAX_OBJECTS * stride) >> MK_PAGE_SHIFT);
    *cache = (mk_cache){
        .reciprocal = reciprocal_of(stride),
        .object_bytes = config->object_bytes,
        .stride = stride,
        .slab_pages = MK_MAX(pages, mk_pages_for(stride)),
        .array_objects = array_objects(stride, ARRAY_MAX_OBJECTS),
        .kind = keeps_bytes ? CACHE_KEEPS_BYTES : CACHE_COOKIE,
        .constructor = config->constructor,
        .destructor = config->destructor,
        .context = config->context,
    };
    for (size_t index = 0; config->name[index]; index++) {
        cache->name[index] = config->name[index];
    }
}

static void shape_sized_cache(mk_cache *cache, size_t size_bytes)
{
    char name[] = "kmalloc-\0\0\0\0\0";
    char *digit = name + sizeof "kmalloc-" - 1;
    for (size_t unit = 10000; unit != 0; unit /= 10) {
        if (size_bytes >= unit) {
            *digit++ = (char)('0' + size_bytes / unit % 10);
        }
    }
    mk_slub_shape_cache(cache, &(mk_cache_config){.name = name,
                                                  .object_bytes = size_bytes,
                                                  .slab_pages = class_slab_pages(size_bytes)});
    cache->array_objects = array_objects(size_bytes, CLASS_ARRAY_OBJECTS);
}

static void shape_internal_cache(mk_cache *cache, const char *name, size_t size_bytes)
{
    mk_cache_config config = {.name = name, .object_bytes = size_bytes, .alignment = MK_CACHE_LINE};
    mk_slub_shape_cache(cache, &config);
    cache->kind = CACHE_INTERNAL;
}

void mk_slub_shape_own_caches(mk_slub *slub)
{
    mk_cache *caches = slub->own_caches;
    for (size_t number = 1; number <= SIZED_CACHES; number++) {
        shape_sized_cache(&caches[number], class_bytes(number));
    }
    shape_internal_cache(&caches[CACHE_OF_CACHES], "kmem_cache", sizeof(mk_cache));
    shape_internal_cache(&caches[CACHE_OF_ARRAYS], "kmem_array",
                         ARRAY_MAX_OBJECTS * sizeof(void *));
    for (size_t number = 1; number < FIRST_NAMED_CACHE; number++) {
        caches[number].number = number;
        slub->caches[number] = &caches[number];
    }
}

/* Slabs start on a page, so a class is aligned as far as its size is. */
void mk_slub_fill_size_table(const mk_slub *slub, mk_slub_cpu *cpu)
{
    size_t filled = 0;
    for (size_t number = 1; number <= SIZED_CACHES; number++) {
        size_t end = class_bytes(number) / MK_SLUB_CLASS_STEP;
        if (class_bytes(number) % slub->alignment == 0) {
            mk_memset(cpu->cache_for_size + filled, (int)number, end - filled);
            filled = end;
        }
    }
}

size_t mk_slub_sized_array_slots(void)
{
    size_t slots = 0;
    for (size_t number = 1; number <= SIZED_CACHES; number++) {
        slots += array_objects(class_bytes(number), CLASS_ARRAY_OBJECTS);
    }
    return slots;
}
