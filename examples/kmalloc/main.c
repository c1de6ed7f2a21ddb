/* libkmalloc: tlsf over a fixed buffer, and then any design over a page source. */
#include <memkit/kmalloc.h>
#include <stdio.h>
#include <stdlib.h>

static void on_fault(void *context, const mk_fault *fault)
{
    (void)context;
    printf("%s: %s\n", fault->allocator, mk_fault_name(fault->kind));
}

static bool use_a_buffer(void)
{
    static char buffer[64 * 1024];
    static char metadata[4096]; /* at least mk_tlsf_metadata_size(&config) */
    mk_heap_config config = {.buffer = buffer, .buffer_bytes = sizeof buffer};
    config.hooks.fault = on_fault;
    mk_tlsf *heap = NULL;
    if (mk_tlsf_init(metadata, sizeof metadata, &config, &heap) != MK_OK) {
        return false;
    }

    void *block = mk_tlsf_alloc(heap, 100);
    mk_tlsf_free(heap, block);
    mk_tlsf_free(heap, block); /* reported as a double free, and ignored */

    mk_heap_statistics statistics;
    mk_tlsf_stats(heap, &statistics);
    return block && statistics.faults == 1 && mk_tlsf_check(heap, NULL) == MK_OK;
}

/* A kernel would call its page allocator in these two. */
static mk_status get_pages(void *context, size_t page_count, mk_paddr *address)
{
    (void)context;
    *address = (uintptr_t)aligned_alloc(MK_PAGE_SIZE, page_count * MK_PAGE_SIZE);
    return *address ? MK_OK : MK_NO_MEMORY;
}

static void put_pages(void *context, mk_paddr address, size_t page_count)
{
    (void)context, (void)page_count;
    free((void *)(uintptr_t)address);
}

static bool use_a_source(const mk_heap_design *design)
{
    static char metadata[20 * 1024]; /* at least mk_heap_metadata_size(design, &config) */
    mk_heap_config config = {.source = {.get = get_pages, .put = put_pages}};
    mk_heap heap;
    if (mk_heap_init(design, metadata, sizeof metadata, &config, &heap) != MK_OK) {
        return false;
    }

    void *block = mk_heap_alloc(heap, 100);
    size_t usable_bytes = mk_heap_usable_size(heap, block);
    printf("%s: 100 bytes take %zu\n", mk_heap_name(heap), usable_bytes);
    mk_heap_free(heap, block);
    mk_heap_destroy(heap);
    return usable_bytes >= 100;
}

int main(void)
{
    bool worked = use_a_buffer() && use_a_source(&mk_arena_design) &&
                  use_a_source(&mk_firstfit_design) && use_a_source(&mk_region_design) &&
                  use_a_source(&mk_pow2_design) && use_a_source(&mk_tlsf_design);
    return worked ? EXIT_SUCCESS : EXIT_FAILURE;
}
