/* Builds 4-level page tables in an ordinary program, and plays the CPU's part in a page fault. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include <memkit/space.h>

/* Any page allocator will do as a source. Here "physical" addresses are offsets into an array. */
static _Alignas(MK_PAGE_SIZE) char memory[32 * MK_PAGE_SIZE];
static bool taken[32];

static mk_status get_page(void *context, size_t page_count, mk_paddr *address)
{
    (void)context;
    for (size_t page = 0; page_count == 1 && page < sizeof taken; page++) {
        if (!taken[page]) {
            taken[page] = true;
            *address = page * MK_PAGE_SIZE;
            return MK_OK;
        }
    }
    return MK_NO_MEMORY;
}

static void put_page(void *context, mk_paddr address, size_t page_count)
{
    (void)context;
    (void)page_count;
    taken[address / MK_PAGE_SIZE] = false;
}

static void must(mk_status status)
{
    if (status != MK_OK) {
        fprintf(stderr, "error: %s\n", mk_status_name(status));
        exit(EXIT_FAILURE);
    }
}

static bool print_run(void *context, const mk_mapping *run)
{
    (void)context;
    printf("0x%" PRIx64 ": %" PRIu64 "K, %s\n", run->address, run->size_bytes >> 10,
           run->flags & MK_PAGE_RESERVED ? "demand-zero"
           : run->flags & MK_PAGE_WRITE  ? "writable"
                                         : "read-only");
    return true;
}

int main(void)
{
    mk_page_source source = {get_page, put_page, NULL, (uintptr_t)memory};

    static char paging_metadata[512];
    mk_paging_config config = {.mode = MK_PAGING_4LEVEL, .source = source, .no_execute = true};
    mk_paging *paging = NULL;
    must(mk_paging_init(paging_metadata, sizeof paging_metadata, &config, &paging));

    /* Two 2M pages. Protecting 4K of the first splits it. */
    must(mk_paging_map(paging, 0xFFFF800000000000, 0x40000000, 4 << 20, MK_PAGE_WRITE));
    must(mk_paging_protect(paging, 0xFFFF800000000000, 4096, 0));
    mk_mapping found;
    must(mk_paging_translate(paging, 0xFFFF800000201234, &found));
    printf("0x%" PRIx64 " -> 0x%" PRIx64 "\n", found.address, found.physical);

    static char frames_metadata[24 << 10];
    static char space_metadata[256];
    mk_frames *frames = NULL;
    mk_space *space = NULL;
    must(mk_frames_init(frames_metadata, sizeof frames_metadata,
                        &(mk_frames_config){.source = source}, &frames));
    must(mk_space_init(space_metadata, sizeof space_metadata,
                       &(mk_space_config){.paging = paging, .frames = frames}, &space));

    /* A gigabyte that takes memory only where it is touched. */
    must(mk_space_reserve(space, 0x40000000, 1 << 30, MK_PAGE_WRITE | MK_PAGE_USER));
    mk_resolution resolution =
        mk_space_fault(space, 0x40000010, MK_PAGE_FAULT_WRITE | MK_PAGE_FAULT_USER);
    printf("fault: %s\n", mk_resolution_name(resolution));

    mk_paging_list(paging, 0, UINT64_MAX, print_run, NULL);
    mk_space_destroy(space);
    mk_paging_destroy(paging);
    return found.physical == 0x40201234 && resolution == MK_RESOLVED ? EXIT_SUCCESS : EXIT_FAILURE;
}
