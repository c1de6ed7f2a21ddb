/* bench: what an allocation and its free cost together, on the fast paths. */
#include <memkit/base/bits.h>
#include <memkit/pmm.h>

#include "commands/commands.h"
#include "kernel/boot.h"
#include "kernel/clock.h"
#include "kernel/heaps.h"
#include "kernel/kmalloc.h"
#include "kernel/pages.h"

enum {
    PAIRS = 2000,
    ROUNDS = 5
};

/* Makes PAIRS allocations, and frees each at once. Returns false when memory is out. None of these
 * is inlined, so each learns its size at run time, as most callers do. */
typedef bool pair_loop(const void *allocator, size_t size_bytes);

/* Keeps the compiler from carrying what it knows from an allocation into its free. */
#define FORGET(value) __asm__ volatile("" : "+r"(value) : : "memory")

static bool kmalloc_pairs(const void *allocator, size_t size_bytes)
{
    (void)allocator;
    for (unsigned left = PAIRS; left != 0; left--) {
        FORGET(size_bytes);
        void *block = kmalloc(size_bytes);
        if (!block) {
            return false;
        }
        FORGET(block);
        kfree(block);
    }
    return true;
}

/* One block stays live, or a heap that returns empty pages at once would do so in every pair. */
static bool heap_pairs(const void *allocator, size_t size_bytes)
{
    mk_heap heap = *(const mk_heap *)allocator;
    void *neighbour = mk_heap_alloc(heap, size_bytes);
    void *block = neighbour;
    for (unsigned left = PAIRS; block && left != 0; left--) {
        block = mk_heap_alloc(heap, size_bytes);
        mk_heap_free(heap, block);
    }
    mk_heap_free(heap, neighbour);
    return block != NULL;
}

static bool page_pairs(const void *allocator, size_t size_bytes)
{
    (void)allocator;
    size_t page_count = size_bytes / MK_PAGE_SIZE;
    for (unsigned left = PAIRS; left != 0; left--) {
        mk_paddr address;
        if (pages_alloc(page_count, &address) != MK_OK) {
            return false;
        }
        pages_free(address, page_count);
    }
    return true;
}

/* The best round counts: the first also pays for filling the caches. Under --icount the clock
 * advances by a nanosecond for each instruction. */
static bool measure(const char *name, pair_loop *loop, const void *allocator, size_t size_bytes)
{
    uint64_t least = UINT64_MAX;
    for (unsigned round = 0; round < ROUNDS; round++) {
        uint64_t start = clock_nanoseconds();
        if (!loop(allocator, size_bytes)) {
            return shell_error("out of memory for %zu bytes from %s", size_bytes, name);
        }
        uint64_t elapsed = clock_nanoseconds() - start;
        least = MK_MIN(least, elapsed);
    }
    kprintf("%s %zu: %llu %s per pair\n", name, size_bytes,
            (unsigned long long)((least + PAIRS / 2) / PAIRS),
            boot_has_flag(BOOT_FLAG_ICOUNT) ? "instructions" : "ns");
    return !shell_interrupted();
}

static bool measure_heap(const kernel_heap *heap)
{
    pair_loop *loop = heap->bare.instance == heaps_slub() ? kmalloc_pairs : heap_pairs;
    return measure(heap->name, loop, &heap->bare, 64) &&
           measure(heap->name, loop, &heap->bare, 1024);
}

static void run_bench(shell_arguments *arguments)
{
    (void)arguments;
    memory_reap();
    bool going = true;
    for (size_t index = 0; going && kernel_heap_at(index); index++) {
        going = measure_heap(kernel_heap_at(index));
    }
    static const size_t page_counts[] = {1, 4, 64};
    for (size_t index = 0; going && index < MK_COUNT_OF(page_counts); index++) {
        going = measure(mk_pmm_name(pages_zone(ZONE_LOW)), page_pairs, NULL,
                        page_counts[index] * MK_PAGE_SIZE);
    }
    memory_reap();
}

const shell_command bench_command = {
    .name = "bench",
    .summary = "time an allocation and its free",
    .details = "Each line names an allocator and a size in bytes. Under --icount the figures\n"
               "are instructions. Misuse checks are on, and the guard layer is left out.",
    .example = "bench",
    .run = run_bench,
};
