/* An instance, or one of its caches, as a page source. A bad `put` goes to the fault hook. */
#include <memkit/page_cache.h>

static mk_status get_from_pmm(void *pmm, size_t page_count, mk_paddr *address)
{
    return mk_pmm_alloc(pmm, page_count, address);
}

static void put_to_pmm(void *pmm, mk_paddr address, size_t page_count)
{
    (void)mk_pmm_free(pmm, address, page_count);
}

mk_page_source mk_pmm_source(mk_pmm *pmm, uintptr_t virtual_offset)
{
    return (mk_page_source){get_from_pmm, put_to_pmm, pmm, virtual_offset};
}

static mk_status get_from_cache(void *cache, size_t page_count, mk_paddr *address)
{
    return mk_page_cache_alloc(cache, page_count, address);
}

static void put_to_cache(void *cache, mk_paddr address, size_t page_count)
{
    (void)mk_page_cache_free(cache, address, page_count);
}

mk_page_source mk_page_cache_source(mk_page_cache *cache, uintptr_t virtual_offset)
{
    return (mk_page_source){get_from_cache, put_to_cache, cache, virtual_offset};
}
