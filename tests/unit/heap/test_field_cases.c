/* Kinds of fault that other heaps have shipped, for every design, bare and under the guard. */
#include <string.h>

#include "harness.h"
#include "subject.h"

static void require_refused(const subject *it, void *block, size_t size_bytes)
{
    REQUIRE(!mk_heap_alloc(it->heap, size_bytes));
    REQUIRE(!mk_heap_aligned_alloc(it->heap, size_bytes, 64));
    REQUIRE(!mk_heap_aligned_alloc(it->heap, size_bytes, 2 * MK_PAGE_SIZE));
    REQUIRE(!mk_heap_realloc(it->heap, block, size_bytes));
}

TEST_EACH(a_size_neither_wraps_nor_is_truncated, 2 * SUBJECT_COUNT)
{
    subject it;
    subject_start(&it, row / 2, (subject_options){.buffer_bytes = row % 2 ? 64 * KIB : 0});
    void *block = mk_heap_alloc(it.heap, 24);
    for (size_t less = 0; less <= 64; less++) {
        require_refused(&it, block, SIZE_MAX - less);
    }
    for (unsigned shift = 31; shift < 8 * sizeof(size_t); shift++) {
        require_refused(&it, block, ((size_t)1 << shift) + 8);
        require_refused(&it, block, ((size_t)1 << shift) - 8);
    }
    ck_assert_ptr_null(mk_heap_calloc(it.heap, SIZE_MAX / 8 + 2, 8));
    ck_assert_uint_eq(subject_stats(&it).live_blocks, 1);
    subject_stop(&it);
}

TEST_EACH(a_request_near_the_size_of_the_heap_fits_or_fails, 2 * SUBJECT_COUNT)
{
    size_t heap_bytes = row % 2 ? 8192 : 16384;
    subject it;
    subject_start(&it, row / 2, (subject_options){.buffer_bytes = heap_bytes});
    for (size_t size = heap_bytes - 256; size <= heap_bytes + 64; size++) {
        unsigned char *block = mk_heap_alloc(it.heap, size);
        if (block) {
            REQUIRE(block >= it.buffer && block + size <= it.buffer + heap_bytes);
            mk_heap_free(it.heap, memset(block, 0xFF, size));
        }
    }
    subject_stop(&it);
}

TEST_EACH(a_tiny_or_misaligned_buffer_is_refused_or_works, DESIGN_COUNT)
{
    /* Offset 16 stands for 0, which with a size of 0 would ask for no buffer at all. */
    for (size_t turn = 0; turn < 257 * 16; turn++) {
        subject it;
        subject_options options = {.buffer_bytes = turn / 16, .buffer_offset = 1 + turn % 16};
        mk_status status = subject_try_start(&it, row, options);
        REQUIRE(status == MK_OK ||
                (status == MK_TOO_SMALL && options.buffer_bytes < it.row->min_buffer_bytes));
        if (status == MK_OK) {
            subject_exhaust(&it);
            REQUIRE(subject_stats(&it).live_blocks != 0);
        }
        subject_stop(&it);
    }
}

TEST_EACH(the_documented_smallest_buffer_gives_one_byte, DESIGN_COUNT)
{
    subject it;
    subject_start(&it, row, (subject_options){.buffer_bytes = design_at(row)->min_buffer_bytes});
    ck_assert_ptr_nonnull(mk_heap_alloc(it.heap, 1));
    subject_stop(&it);
}

TEST_EACH(a_failed_realloc_keeps_the_block, SUBJECT_COUNT)
{
    subject it;
    subject_start(&it, row, (subject_options){.buffer_bytes = 16 * KIB});
    void *block = memset(mk_heap_alloc(it.heap, 500), 0x42, 500);
    ck_assert_ptr_null(mk_heap_realloc(it.heap, block, 32 * KIB));
    subject_exhaust(&it);
    ck_assert(holds_only(block, 500, 0x42));
    mk_heap_free(it.heap, block);
    subject_stop(&it);
}

TEST_EACH(the_tail_of_an_aligned_block_is_not_handed_out_again, SUBJECT_COUNT)
{
    for (size_t turn = 0; turn < 5 * 80 * 3; turn++) {
        size_t alignment = (size_t)16 << turn % 5;
        size_t size = 1 + turn / 5 % 80;
        subject it;
        subject_start(&it, row, (subject_options){.buffer_bytes = 16 * KIB});
        REQUIRE(mk_heap_alloc(it.heap, 8 + 16 * (turn / 400)));
        void *block = mk_heap_aligned_alloc(it.heap, size, alignment);
        REQUIRE(block && (uintptr_t)block % alignment == 0);
        memset(block, 0x42, size);
        subject_exhaust(&it);
        REQUIRE(holds_only(block, size, 0x42));
        subject_stop(&it);
    }
}

TEST_EACH(slivers_do_not_leak, SUBJECT_COUNT)
{
    subject it;
    subject_start(&it, row, (subject_options){.buffer_bytes = 64 * KIB});
    size_t largest_bytes = subject_stats(&it).largest_request_bytes;
    for (size_t less = 1; less <= 48; less++) {
        void *blocks[3];
        for (size_t index = 0; index < 3; index++) {
            blocks[index] = mk_heap_alloc(it.heap, 128);
        }
        mk_heap_free(it.heap, blocks[1]);
        if (it.guard) {
            mk_guard_flush(it.guard);
        }
        blocks[1] = mk_heap_alloc(it.heap, 128 - less);
        for (size_t index = 0; index < 3; index++) {
            REQUIRE(blocks[index]);
            mk_heap_free(it.heap, blocks[index]);
        }
        mk_heap_trim(it.heap);
        REQUIRE(subject_stats(&it).largest_request_bytes == largest_bytes);
    }
    subject_stop(&it);
}

TEST_EACH(a_freed_block_serves_its_own_size, SUBJECT_COUNT)
{
    static const size_t sizes[] = {530, 1100, 2100, 5000};
    for (size_t turn = 0; turn < 2 * MK_COUNT_OF(sizes); turn++) {
        subject it;
        subject_start(&it, row, (subject_options){.buffer_bytes = 128 * KIB});
        size_t size = MK_MIN(sizes[turn / 2], it.max_request);
        void *block = mk_heap_alloc(it.heap, size);
        void *fence = mk_heap_alloc(it.heap, 1);
        void *other = mk_heap_alloc(it.heap, 1);
        ck_assert(block && fence && other);
        subject_exhaust(&it);
        mk_heap_free(it.heap, block);
        mk_heap_free(it.heap, turn % 2 ? other : NULL);
        ck_assert_ptr_nonnull(mk_heap_alloc(it.heap, size));
        subject_stop(&it);
    }
}

TEST_EACH(the_largest_request_in_the_statistics_succeeds, SUBJECT_COUNT)
{
    subject it;
    subject_start(&it, row, (subject_options){.buffer_bytes = 200 * KIB});
    void *blocks[60];
    size_t largest_bytes = subject_stats(&it).largest_request_bytes;
    ck_assert(largest_bytes >= MK_MIN(it.max_request, 100 * KIB));
    blocks[0] = mk_heap_alloc(it.heap, largest_bytes);
    ck_assert_ptr_nonnull(blocks[0]);
    mk_heap_free(it.heap, blocks[0]);
    for (size_t index = 0; index < MK_COUNT_OF(blocks); index++) {
        blocks[index] = mk_heap_alloc(it.heap, 1000 + index * 37 % 200);
    }
    subject_exhaust(&it);
    for (size_t index = 0; index < MK_COUNT_OF(blocks); index += 2) {
        mk_heap_free(it.heap, blocks[index]);
    }
    mk_heap_trim(it.heap);
    ck_assert_uint_ge(subject_stats(&it).largest_request_bytes, 1000);
    while ((largest_bytes = subject_stats(&it).largest_request_bytes) != 0) {
        REQUIRE(mk_heap_alloc(it.heap, largest_bytes));
    }
    subject_stop(&it);
}
