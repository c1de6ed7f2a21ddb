/* Each design's own rules, as worked examples. */
#include "rig.h"

TEST(firstfit_takes_the_front_of_the_lowest_run_that_fits)
{
    START(MK_PMM_FIRSTFIT, FRAMES(0, 10));
    ck_assert_uint_eq(rig_alloc(3), 0);
    ck_assert_uint_eq(rig_alloc(2), 3);
    ck_assert_uint_eq(rig_alloc(3), 5);
    rig_free(0, 3);
    rig_free(5, 3);
    ck_assert_str_eq(rig_free_blocks(), "0+3 5+5");
    ck_assert_uint_eq(rig_alloc(4), 5);
    ck_assert_uint_eq(rig_alloc(2), 0);
    rig_free(3, 2);
    rig_free(5, 4);
    rig_free(0, 2);
    ck_assert_str_eq(rig_free_blocks(), "0+10");
}

TEST(firstfit_merges_runs_on_both_sides_of_the_longest_short_tag)
{
    for (uint64_t first = 0; first < 2; first++) {
        for (size_t length = 252; length < 259; length++) {
            START(MK_PMM_FIRSTFIT, FRAMES(0, first + 2 * length + 1));
            rig_alloc(first + 2 * length + 1);
            rig_free(first, length);
            rig_free(first + length + 1, length);
            ck_assert_uint_eq(rig_stats().largest_request_pages, length);
            rig_free(first + length, 1);
            ck_assert_uint_eq(rig_stats().largest_request_pages, 2 * length + 1);
        }
    }
}

TEST(buddy_uses_all_of_memory_that_is_not_a_power_of_two)
{
    START(MK_PMM_BUDDY, FRAMES(0, 14));
    ck_assert_str_eq(rig_free_blocks(), "0+8 8+4 12+2");
    mk_pmm_statistics statistics = rig_stats();
    ck_assert_mem_eq(statistics.free_blocks, ((size_t[]){0, 1, 1, 1, 0}), 5 * sizeof(size_t));
}

TEST(buddy_splits_nothing_while_a_block_of_the_right_size_is_free)
{
    START(MK_PMM_BUDDY, FRAMES(0, 16));
    for (uint64_t frame = 0; frame < 16; frame++) {
        ck_assert_uint_eq(rig_alloc(1), frame);
    }
    ck_assert_uint_eq(rig_alloc(1), NO_FRAME);
    rig_free(0, 1);
    rig_free(1, 1);
    rig_free(2, 1);
    ck_assert_uint_eq(rig_stats().free_pages, 3);
    ck_assert_uint_eq(rig_alloc(1), 2);
    ck_assert_uint_eq(rig_alloc(2), 0);
    rig_free(0, 4);
    ck_assert_uint_eq(rig_alloc(4), 0);
}

TEST(buddy_frees_the_pages_beyond_a_request_at_once)
{
    START(MK_PMM_BUDDY, FRAMES(0, 256));
    ck_assert_uint_eq(rig_alloc(5), 0);
    ck_assert_uint_eq(rig_alloc(65), 128);
    ck_assert_str_eq(rig_free_blocks(),
                     "5+1 6+2 8+8 16+16 32+32 64+64 193+1 194+2 196+4 200+8 208+16 224+32");
}

TEST(buddy_aligns_blocks_to_their_size_wherever_memory_starts)
{
    START(MK_PMM_BUDDY, FRAMES(1, 100), FRAMES(0x12345, 0x312345));
    for (unsigned order = 0; order <= 20; order++) {
        uint64_t frame = rig_alloc((size_t)1 << order);
        ck_assert_uint_eq(frame % ((uint64_t)1 << order), 0);
        ck_assert_int_eq(rig_free(frame, (size_t)1 << order), MK_OK);
    }
}

TEST(buddy_gives_a_small_block_that_happens_to_be_aligned)
{
    START(MK_PMM_BUDDY, FRAMES(1, 2), FRAMES(512, 513), FRAMES(1024, 2048));
    ck_assert_uint_eq(rig_request(1, 512, 0), 512);
    ck_assert_uint_eq(rig_request(1, 512, 0), 1024);
}
