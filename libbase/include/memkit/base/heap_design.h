/* For the authors of heaps: the config's common rules, and the glue to the heap interface. */
#ifndef MEMKIT_BASE_HEAP_DESIGN_H
#define MEMKIT_BASE_HEAP_DESIGN_H

#include <memkit/base/instance.h>
#include <memkit/heap.h>

/* The rules that hold for every design. An alignment may be up to `max_alignment`. */
static inline bool mk_heap_config_is_valid(const mk_heap_config *config, size_t max_alignment)
{
    bool has_source = config->source.get != NULL;
    return has_source == (config->source.put != NULL) && has_source != (config->buffer != NULL) &&
           config->buffer_bytes <= UINTPTR_MAX - (uintptr_t)config->buffer &&
           mk_hooks_are_valid(&config->hooks) && config->alignment <= max_alignment &&
           (config->alignment == 0 || mk_is_power_of_two(config->alignment));
}

/* The instance's secret: well mixed, and never 0. */
static inline uintptr_t mk_heap_key(const mk_heap_config *config, const void *instance)
{
    uintptr_t key = config->key ? config->key : (uintptr_t)instance;
    key *= (uintptr_t)0x9E3779B97F4A7C15U;
    return (key ^ (key >> (4 * sizeof key))) | 1;
}

/* Defines mk_NAME_design and mk_NAME_heap() from the design's own functions, whose instance type
 * is mk_NAME. Put it in a file of its own, since it refers to every one of them. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the argument is a name, not an expression */
/* clang-format off */
#define MK_DEFINE_HEAP_DESIGN(NAME)                                                                \
    static mk_status NAME##_init(void *metadata, size_t size, const mk_heap_config *config,        \
                                 void **instance)                                                  \
    {                                                                                              \
        mk_##NAME *heap = NULL;                                                                    \
        mk_status status = mk_##NAME##_init(metadata, size, config, &heap);                        \
        *instance = heap;                                                                          \
        return status;                                                                             \
    }                                                                                              \
    static void NAME##_destroy(void *heap) { mk_##NAME##_destroy(heap); }                          \
    static void *NAME##_allocate(void *heap, size_t size)                                          \
    { return mk_##NAME##_alloc(heap, size); }                                                      \
    static void *NAME##_allocate_aligned(void *heap, size_t size, size_t alignment)                \
    { return mk_##NAME##_aligned_alloc(heap, size, alignment); }                                   \
    static void *NAME##_resize(void *heap, void *block, size_t size)                               \
    { return mk_##NAME##_realloc(heap, block, size); }                                             \
    static void NAME##_release(void *heap, void *block) { mk_##NAME##_free(heap, block); }         \
    static size_t NAME##_usable_size(void *heap, const void *block)                                \
    { return mk_##NAME##_usable_size(heap, block); }                                               \
    static bool NAME##_owns(void *heap, const void *address)                                       \
    { return mk_##NAME##_owns(heap, address); }                                                    \
    static size_t NAME##_trim(void *heap) { return mk_##NAME##_trim(heap); }                       \
    static void NAME##_stats(void *heap, mk_heap_statistics *statistics)                           \
    { mk_##NAME##_stats(heap, statistics); }                                                       \
    static void NAME##_walk(void *heap, mk_block_visitor *visit, void *context)                    \
    { mk_##NAME##_walk(heap, visit, context); }                                                    \
    static mk_status NAME##_check(void *heap, mk_damage *damage)                                   \
    { return mk_##NAME##_check(heap, damage); }                                                    \
    mk_heap mk_##NAME##_heap(mk_##NAME *heap) { return (mk_heap){&mk_##NAME##_design, heap}; }     \
    const mk_heap_design mk_##NAME##_design = {                                                    \
        #NAME, mk_##NAME##_metadata_size, NAME##_init, NAME##_destroy, NAME##_allocate,            \
        NAME##_allocate_aligned, NAME##_resize, NAME##_release, NAME##_usable_size, NAME##_owns,   \
        NAME##_trim, NAME##_stats, NAME##_walk, NAME##_check}
/* clang-format on */
/* NOLINTEND(bugprone-macro-parentheses) */

#endif
