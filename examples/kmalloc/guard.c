/* The guard layer over a heap: an overrun, a write after free, a failed request and a leak. */
#include <memkit/guard.h>
#include <memkit/kmalloc.h>
#include <stdio.h>
#include <stdlib.h>

static void on_fault(void *context, const mk_fault *fault)
{
    (void)context;
    printf("%s at offset %td of %zu bytes from %s\n", mk_fault_name(fault->kind), fault->offset,
           fault->size_bytes, (const char *)fault->allocated_at);
}

static mk_guard *start_guard(mk_heap inner)
{
    static char records[64 * 1024];
    static char metadata[16 * 1024]; /* at least mk_guard_metadata_size(&config) */
    mk_guard_config config = {.inner = inner, .buffer = records, .buffer_bytes = sizeof records};
    config.hooks.fault = on_fault;
    mk_guard *guard = NULL;
    mk_status status = mk_guard_init(metadata, sizeof metadata, &config, &guard);
    return status == MK_OK ? guard : NULL;
}

static bool make_mistakes(mk_guard *guard)
{
    char *name = mk_guard_alloc_at(guard, 8, 1, "read_name");
    if (!name) {
        return false;
    }
    name[8] = '\0';
    mk_guard_free_at(guard, name, "drop_name"); /* overrun at offset 8 of 8 bytes from read_name */
    name[0] = 'x';
    mk_guard_flush(guard); /* write after free at offset 0 of 8 bytes from read_name */

    mk_guard_fail_nth(guard, 2);
    void *first = mk_guard_alloc_at(guard, 40, 1, "open_file");
    void *second = mk_guard_alloc_at(guard, 40, 1, "open_file"); /* NULL */

    mk_leak leaks[10];
    size_t site_count = mk_guard_leaks(guard, leaks, 10);
    for (size_t index = 0; index < site_count && index < 10; index++) {
        const char *site = leaks[index].allocated_at;
        printf("%zu bytes leaked by %s\n", leaks[index].size_bytes, site);
    }

    mk_heap_statistics statistics;
    mk_guard_stats(guard, &statistics);
    return first && !second && site_count == 1 && statistics.faults == 2;
}

int main(void)
{
    static char buffer[64 * 1024];
    static char metadata[4096];
    mk_heap_config config = {.buffer = buffer, .buffer_bytes = sizeof buffer};
    mk_heap inner;
    if (mk_heap_init(&mk_tlsf_design, metadata, sizeof metadata, &config, &inner) != MK_OK) {
        return EXIT_FAILURE;
    }
    mk_guard *guard = start_guard(inner);
    return guard && make_mistakes(guard) ? EXIT_SUCCESS : EXIT_FAILURE;
}
