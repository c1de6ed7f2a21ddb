#include <string.h>

#include "fixture.h"

#define PATTERN 0xA7

static size_t constructed;
static size_t destructed;

static void construct(void *object, void *size_bytes)
{
    memset(object, PATTERN, (size_t)size_bytes);
    constructed++;
}

static void destruct(void *object, void *context)
{
    (void)object, (void)context;
    destructed++;
}

static mk_cache *make_constructed_cache(size_t size_bytes, size_t alignment)
{
    return make_cache((mk_cache_config){"made", size_bytes, alignment, construct, destruct,
                                        (void *)size_bytes, 0});
}

static bool is_filled(const unsigned char *bytes, size_t size_bytes, unsigned char value)
{
    return bytes[0] == value && memcmp(bytes, bytes + 1, size_bytes - 1) == 0;
}

TEST(objects_of_2046_bytes_fit_two_to_a_page_and_go_through_all_three_lists)
{
    start();
    mk_cache *cache = make_constructed_cache(2046, 2);
    void *objects[6];
    for (size_t index = 0; index < 5; index++) {
        objects[index] = mk_cache_alloc(cpu, cache);
        ck_assert(is_filled(objects[index], 2046, PATTERN));
    }
    objects[5] = mk_cache_zalloc(cpu, cache);
    ck_assert(is_filled(objects[5], 2046, 0));
    ck_assert(stats_of(cache).page_count == 3 && stats_of(cache).full_slabs == 3);
    ck_assert_uint_eq(constructed, 6);

    mk_cache_free_bulk(cpu, cache, 3, objects + 3);
    mk_slub_flush(cpu);
    mk_cache_statistics lists = stats_of(cache);
    ck_assert(lists.full_slabs == 1 && lists.partial_slabs == 1 && lists.empty_slabs == 1);
    ck_assert_uint_eq(mk_cache_shrink(cpu, cache), 1);
    ck_assert_uint_eq(destructed, 2);

    mk_cache_free_bulk(cpu, cache, 3, objects);
    ck_assert_uint_eq(mk_slub_reap(cpu), 2);
    ck_assert_int_eq(mk_cache_destroy(cpu, cache), MK_OK);
    ck_assert_uint_eq(source.held_pages, 0);
}

TEST(a_partial_slab_is_used_before_an_empty_one)
{
    start();
    mk_cache *cache = make_cache((mk_cache_config){.object_bytes = 2048});
    void *objects[4];
    ck_assert_int_eq(mk_cache_alloc_bulk(cpu, cache, 4, objects), MK_OK);
    mk_cache_free_bulk(cpu, cache, 3, objects + 1);
    mk_slub_flush(cpu);
    ck_assert_ptr_eq(mk_cache_alloc(cpu, cache), objects[1]);
}

static const size_t kept_sizes[] = {1, 9, 63, 64, 700, 5000};

TEST_EACH(a_freed_object_with_a_constructor_keeps_every_byte, MK_COUNT_OF(kept_sizes))
{
    start();
    mk_cache *cache = make_constructed_cache(kept_sizes[row], 1);
    void *objects[600];
    for (int round = 0; round < 2; round++) {
        ck_assert_int_eq(mk_cache_alloc_bulk(cpu, cache, 600, objects), MK_OK);
        for (size_t index = 0; index < 600; index++) {
            REQUIRE(is_filled(objects[index], kept_sizes[row], PATTERN));
        }
        mk_cache_free_bulk(cpu, cache, 600, objects);
        ck_assert(constructed == stats_of(cache).total_objects && destructed == 0);
    }
    mk_slub_park(cpu);
    ck_assert_uint_eq(destructed, 0);
    ck_assert_int_eq(mk_cache_destroy(cpu, cache), MK_OK);
    ck_assert_uint_eq(destructed, constructed);
    expect_all_returned();
}

static void construct_with_buffer(void *object, void *context)
{
    (void)context;
    *(void **)object = mk_slub_alloc(cpu, 100);
}

static void destruct_with_buffer(void *object, void *context)
{
    (void)context;
    mk_slub_free(cpu, *(void **)object);
}

TEST(a_constructor_may_allocate_and_a_destructor_may_free)
{
    start();
    mk_cache *cache = make_cache((mk_cache_config){.object_bytes = 8,
                                                   .constructor = construct_with_buffer,
                                                   .destructor = destruct_with_buffer});
    mk_cache_free(cpu, cache, mk_cache_alloc(cpu, cache));
    ck_assert_uint_eq(heap_stats().live_blocks, 512);
    mk_slub_reap(cpu);
    ck_assert_uint_eq(heap_stats().free_bytes + heap_stats().in_use_bytes, 0);
}

TEST(either_hook_works_without_the_other)
{
    start();
    mk_cache_config configs[] = {
        {.object_bytes = 512, .constructor = construct, .context = (void *)512},
        {.object_bytes = 1024, .destructor = destruct},
    };
    for (size_t index = 0; index < 2; index++) {
        mk_cache *cache = make_cache(configs[index]);
        mk_slub_free(cpu, mk_cache_alloc(cpu, cache));
        ck_assert_int_eq(mk_cache_destroy(cpu, cache), MK_OK);
    }
    ck_assert(constructed == 8 && destructed == 4);
}

static const size_t lone_sizes[] = {4096, 3700, 70000, MK_CACHE_MAX_OBJECT_BYTES};

TEST_EACH(slabs_of_one_object_are_reused_and_returned, MK_COUNT_OF(lone_sizes))
{
    start();
    mk_cache *cache = make_cache((mk_cache_config){.object_bytes = lone_sizes[row]});
    void *objects[3];
    size_t held_pages = source.held_pages;
    ck_assert_int_eq(mk_cache_alloc_bulk(cpu, cache, 3, objects), MK_OK);
    mk_cache_free(cpu, cache, objects[1]);
    mk_slub_flush(cpu);
    objects[1] = mk_cache_alloc(cpu, cache);
    ck_assert(stats_of(cache).full_slabs == 3 && stats_of(cache).total_objects == 3);
    mk_cache_free_bulk(cpu, cache, 3, objects);
    ck_assert_uint_eq(mk_cache_shrink(cpu, cache), 3);
    ck_assert_uint_eq(source.held_pages, held_pages);
}

TEST(a_slab_is_the_fewest_pages_that_waste_little_unless_the_cache_asks)
{
    start();
    ck_assert_uint_eq(stats_of(make_cache((mk_cache_config){.object_bytes = 100})).slab_pages, 1);
    ck_assert_uint_eq(stats_of(make_cache((mk_cache_config){.object_bytes = 2100})).slab_pages, 4);
    mk_cache *cache = make_cache((mk_cache_config){.object_bytes = 256, .slab_pages = 16});
    ck_assert(mk_cache_alloc(cpu, cache) && stats_of(cache).page_count == 16);
    source.max_run = 5;
    ck_assert(mk_cache_alloc(other_cpu, cache) && stats_of(cache).page_count == 16 + 4);
}

TEST(a_bulk_request_that_cannot_be_met_keeps_nothing)
{
    start_with((mk_slub_config){0}, 20);
    mk_cache *cache = make_cache((mk_cache_config){.object_bytes = 1024, .alignment = 1024});
    void *objects[100];
    size_t held_pages = source.held_pages;
    ck_assert_int_eq(mk_cache_alloc_bulk(cpu, cache, 100, objects), MK_NO_MEMORY);
    ck_assert_uint_eq(source.held_pages, held_pages);
}

TEST(a_cache_works_without_an_array_when_memory_is_short)
{
    start_with((mk_slub_config){0}, 4);
    mk_cache *cache = make_cache((mk_cache_config){.object_bytes = 2048});
    void *first = mk_cache_alloc(cpu, cache);
    mk_slub_reap(cpu);
    ck_assert_ptr_nonnull(mk_slub_alloc(cpu, 8));
    void *second = mk_cache_alloc(cpu, cache);
    ck_assert(second && second != first && !mk_cache_alloc(cpu, cache));
    mk_cache_free(cpu, cache, second);
    ck_assert(stats_of(cache).live_objects == 1 && stats_of(cache).cached_objects == 0);
}

static const struct {
    mk_cache_config config;
    mk_status status;
} refusals[] = {
    {{.object_bytes = 8}, MK_INVALID},
    {{.name = "", .object_bytes = 8}, MK_INVALID},
    {{.name = "c"}, MK_INVALID},
    {{.name = "c", .object_bytes = 8, .alignment = 24}, MK_INVALID},
    {{.name = "c", .object_bytes = 8, .alignment = 8192}, MK_INVALID},
    {{.name = "c", .object_bytes = SIZE_MAX}, MK_OUT_OF_RANGE},
    {{.name = "c", .object_bytes = 8, .slab_pages = 33}, MK_OUT_OF_RANGE},
    {{.name = "a name of thirty-two characters.", .object_bytes = 8}, MK_OUT_OF_RANGE},
};

TEST_EACH(create_refuses_a_bad_config, MK_COUNT_OF(refusals))
{
    mk_cache *cache = NULL;
    start();
    ck_assert_int_eq(mk_cache_create(cpu, &refusals[row].config, &cache), refusals[row].status);
    ck_assert_uint_eq(source.held_pages, 0);
}

TEST(caches_come_from_the_cache_of_caches_up_to_the_limit)
{
    start_with((mk_slub_config){.max_caches = MK_SLUB_MAX_CACHES}, 4096);
    mk_cache_config config = {.name = "a name of thirty-one characters", .object_bytes = 24};
    mk_cache *last = NULL;
    for (size_t count = 0; count < MK_SLUB_MAX_CACHES; count++) {
        REQUIRE(mk_cache_create(cpu, &config, &last) == MK_OK);
    }
    ck_assert_int_eq(mk_cache_create(cpu, &config, &last), MK_OUT_OF_RANGE);
    ck_assert_str_eq(mk_cache_name(last), config.name);
    mk_cache *cache = mk_slub_next_cache(cpu, NULL);
    while (strcmp(mk_cache_name(cache), "kmem_cache") != 0) {
        cache = mk_slub_next_cache(cpu, cache);
    }
    ck_assert_uint_eq(stats_of(cache).live_objects, MK_SLUB_MAX_CACHES);
    ck_assert_ptr_null(mk_cache_alloc(cpu, cache));
    mk_cache_free(cpu, last, mk_cache_alloc(cpu, last));
    ck_assert_int_eq(mk_cache_destroy(cpu, last), MK_OK);
    ck_assert_int_eq(mk_cache_create(cpu, &config, &last), MK_OK);
    mk_slub_destroy(slub);
    ck_assert_uint_eq(source.held_pages + faults.count, 0);
}

TEST(create_fails_without_memory)
{
    mk_cache *cache = NULL;
    start_with((mk_slub_config){0}, 1);
    mk_cache_config config = {.name = "c", .object_bytes = 8};
    ck_assert_int_eq(mk_cache_create(cpu, &config, &cache), MK_NO_MEMORY);
    ck_assert_uint_eq(source.held_pages, 0);
}
