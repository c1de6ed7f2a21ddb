#include <memkit/slub_classic.h>

#include "fixture.h"

mk_slub_cpu *mk_classic_cpu(void)
{
    return cpu;
}

TEST(the_classic_heap_names_reach_the_heap)
{
    start();
    char *blocks[] = {kmalloc(17), kzalloc(100), kcalloc(10, 30)};
    REQUIRE(blocks[1] && blocks[2]);
    ck_assert(ksize(blocks[0]) >= 17 && blocks[1][99] == 0 && blocks[2][299] == 0);
    blocks[0] = krealloc(blocks[0], 1000);
    ck_assert_uint_eq(ksize(blocks[0]), 1024);
    for (size_t index = 0; index < 3; index++) {
        kfree(blocks[index]);
    }
    ck_assert_uint_eq(kmem_cache_reap(), 4);
    expect_all_returned();
}

TEST(the_classic_cache_names_reach_the_caches)
{
    start();
    ck_assert_ptr_null(kmem_cache_create("empty", 0, 0, NULL, NULL));
    kmem_cache *cache = kmem_cache_create("inode", 600, 64, NULL, NULL);
    ck_assert_str_eq(kmem_cache_name(cache), "inode");
    ck_assert_uint_eq(kmem_cache_size(cache), 600);
    void *objects[5] = {kmem_cache_alloc(cache), kmem_cache_zalloc(cache)};
    ck_assert_uint_eq(kmem_cache_alloc_bulk(cache, 2, objects + 2), 2);
    ck_assert((uintptr_t)objects[1] % 64 == 0 && ((char *)objects[1])[599] == 0);
    source.max_run = 1;
    ck_assert_uint_eq(
        kmem_cache_alloc_bulk(make_cache((mk_cache_config){.object_bytes = 8192}), 1, objects + 4),
        0);
    kmem_cache_free(cache, objects[0]);
    kmem_cache_free_bulk(cache, 3, objects + 1);
    ck_assert_uint_eq(kmem_cache_shrink(cache), 1);
    ck_assert_int_eq(kmem_cache_destroy(cache), MK_OK);
    ck_assert_uint_eq(faults.count + heap_stats().live_blocks, 0);
}
