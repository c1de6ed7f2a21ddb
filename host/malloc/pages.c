/* The page source: aligned chunks from mmap, each with a buddy allocator of its own.
 *
 *     | chunk | libpmm's metadata | pages ... |
 *
 * Pages that come back stay resident, since they are likely to be wanted again. Past a limit, all
 * free pages go back to the system, and the limit halves until the program grows again. A program
 * that keeps taking back what went would spend its time in page faults, so its limit rises. */
#include <errno.h>
#include <memkit/pmm.h>
#include <stdlib.h>
#include <sys/mman.h>

#include "shim.h"

#define CHUNK_BYTES ((size_t)64 << 20)
#define CHUNK_PAGES (CHUNK_BYTES / MK_PAGE_SIZE)
#define IDLE_PAGES (((size_t)24 << 20) / MK_PAGE_SIZE)
#define MOST_HALVINGS 4
#define MOST_DOUBLINGS 3
#define REGROWTHS_PER_DOUBLING 2

typedef struct chunk {
    struct chunk *next;
    mk_pmm *pmm;
    size_t held_pages;
    size_t refused_pages; /* a run this long was refused, and nothing has come back since */
    bool has_idle_pages;
} chunk;

static mk_lock lock;
static chunk *chunks;     /* oldest first */
static size_t idle_pages; /* free, and probably resident */
static unsigned halvings;
static size_t owed_pages; /* taking this many more counts as growing back after a purge */
static unsigned regrowths;

static size_t idle_limit(void)
{
    return IDLE_PAGES << MK_MIN(regrowths / REGROWTHS_PER_DOUBLING, MOST_DOUBLINGS) >> halvings;
}

static void count_taken(size_t page_count)
{
    size_t reused_pages = MK_MIN(idle_pages, page_count);
    size_t repaid_pages = MK_MIN(owed_pages, page_count - reused_pages);
    idle_pages -= reused_pages;
    owed_pages -= repaid_pages;
    regrowths += repaid_pages != 0 && owed_pages == 0;
    halvings = 0;
}

void *map_aligned(size_t size_bytes, size_t alignment)
{
    size_t extra_bytes = alignment > MK_PAGE_SIZE ? alignment - MK_PAGE_SIZE : 0;
    int saved_errno = errno;
    char *mapping = mmap(NULL, mk_saturating_add(size_bytes, extra_bytes), PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED) {
        errno = saved_errno;
        return NULL;
    }
    size_t head_bytes = (0 - (uintptr_t)mapping) & (alignment - 1);
    if (head_bytes != 0) {
        munmap(mapping, head_bytes);
    }
    if (extra_bytes != head_bytes) {
        munmap(mapping + head_bytes + size_bytes, extra_bytes - head_bytes);
    }
    return mapping + head_bytes;
}

static chunk *map_chunk(void)
{
    chunk *made = map_aligned(CHUNK_BYTES, CHUNK_BYTES);
    if (!made) {
        return NULL;
    }
    mk_page_range range = {(uintptr_t)made, CHUNK_PAGES};
    mk_pmm_config config = {.ranges = &range, .range_count = 1};
    size_t metadata_bytes = mk_pmm_metadata_size(&config);
    mk_pmm_init(made + 1, metadata_bytes, &config, &made->pmm);
    mk_pmm_claim(made->pmm, (uintptr_t)made, mk_pages_for(sizeof *made + metadata_bytes));
    made->refused_pages = CHUNK_PAGES;
    return made;
}

static bool take_from(chunk *home, size_t page_count, mk_paddr *address)
{
    if (page_count >= home->refused_pages) {
        return false;
    }
    if (mk_pmm_alloc(home->pmm, page_count, address) != MK_OK) {
        home->refused_pages = page_count;
        return false;
    }
    home->held_pages += page_count;
    count_taken(page_count);
    return true;
}

static mk_status get_pages(void *context, size_t page_count, mk_paddr *address)
{
    (void)context;
    if (page_count > CHUNK_PAGES / 2) {
        return MK_NO_MEMORY;
    }
    lock_take(&lock);
    chunk **place = &chunks;
    while ((*place || (*place = map_chunk()) != NULL) && !take_from(*place, page_count, address)) {
        place = &(*place)->next;
    }
    mk_status status = *place ? MK_OK : MK_NO_MEMORY;
    lock_drop(&lock);
    return status;
}

static bool purge_run(void *context, const mk_page_run *run)
{
    (void)context;
    if (run->state == MK_PAGE_FREE) {
        madvise((void *)(uintptr_t)run->address, run->page_count * MK_PAGE_SIZE, MADV_DONTNEED);
    }
    return true;
}

static bool purge(void)
{
    int saved_errno = errno;
    bool purged = false;
    for (chunk **place = &chunks; *place;) {
        chunk *home = *place;
        purged |= home->has_idle_pages;
        if (home->held_pages == 0) {
            *place = home->next;
            munmap(home, CHUNK_BYTES);
            continue;
        }
        if (home->has_idle_pages) {
            mk_pmm_walk(home->pmm, purge_run, NULL);
            home->has_idle_pages = false;
        }
        place = &home->next;
    }
    idle_pages = 0;
    errno = saved_errno;
    return purged;
}

static void put_pages(void *context, mk_paddr address, size_t page_count)
{
    (void)context;
    chunk *home = (chunk *)mk_align_down((uintptr_t)address, CHUNK_BYTES);
    lock_take(&lock);
    mk_pmm_free(home->pmm, address, page_count);
    home->held_pages -= page_count;
    home->refused_pages = CHUNK_PAGES;
    home->has_idle_pages = true;
    idle_pages += page_count;
    if (idle_pages > idle_limit()) {
        owed_pages += idle_pages / 2;
        purge();
        halvings = MK_MIN(halvings + 1, MOST_HALVINGS);
    }
    lock_drop(&lock);
}

const mk_page_source page_source = {.get = get_pages, .put = put_pages};

/* Returns whether any memory went back to the system. */
bool pages_purge(void)
{
    lock_take(&lock);
    bool purged = purge();
    lock_drop(&lock);
    return purged;
}

/* For the library's own structures, which it never frees and cannot do without. */
void *pages_for_metadata(size_t size_bytes)
{
    mk_paddr address = 0;
    if (get_pages(NULL, mk_pages_for(size_bytes), &address) != MK_OK) {
        say("out of memory for the allocator's own structures");
        abort();
    }
    return (void *)(uintptr_t)address;
}

bool pages_contain(const void *address)
{
    lock_take(&lock);
    const chunk *home = chunks;
    while (home && (uintptr_t)address - (uintptr_t)home >= CHUNK_BYTES) {
        home = home->next;
    }
    lock_drop(&lock);
    return home != NULL;
}
