/* Map cleaning, in two sorted passes that use the caller's result array as their only space.
 *
 *     usable bytes:  |-------|---|      |----------------|     1. merge, then round inward
 *     other bytes:                            |--|             2. round outward, then cut out
 *     result:         |---------|        |--|      |----|
 *
 * Each pass writes at most one range for each that it has read, so it never overtakes itself. */
#include <memkit/base/bits.h>
#include <memkit/memory_map.h>

#define PAGE_MASK ((uint64_t)MK_PAGE_SIZE - 1)
/* In the second pass, this bit of `page_count` marks pages that are not usable. */
#define BLOCKED ((uint64_t)1 << 63)

static void swap(mk_page_range *left, mk_page_range *right)
{
    mk_page_range kept = *left;
    *left = *right;
    *right = kept;
}

static void sift_down(mk_page_range *heap, size_t parent, size_t count)
{
    for (size_t child = 2 * parent + 1; child < count; child = 2 * parent + 1) {
        if (child + 1 < count && heap[child + 1].address > heap[child].address) {
            child++;
        }
        if (heap[parent].address >= heap[child].address) {
            return;
        }
        swap(&heap[parent], &heap[child]);
        parent = child;
    }
}

/* Heapsort needs neither recursion nor memory. */
static void sort_by_address(mk_page_range *ranges, size_t count)
{
    for (size_t parent = count / 2; parent != 0; parent--) {
        sift_down(ranges, parent - 1, count);
    }
    for (; count > 1; count--) {
        swap(&ranges[0], &ranges[count - 1]);
        sift_down(ranges, 0, count - 1);
    }
}

/* Appends the pages [first, end), if there are any, and returns the new count. */
static size_t append(mk_page_range *ranges, size_t count, uint64_t first, uint64_t end)
{
    if (first < end) {
        ranges[count++] = (mk_page_range){first << MK_PAGE_SHIFT, end - first};
    }
    return count;
}

/* A range is held by its last byte, because its end may be 2^64. */
static uint64_t last_byte(const mk_map_entry *entry)
{
    return entry->address + (entry->size_bytes - 1);
}

/* On entry, each `page_count` holds a last byte. */
static size_t merge_usable(mk_page_range *ranges, size_t count)
{
    sort_by_address(ranges, count);
    size_t merged = 0;
    for (size_t next = 0; next < count;) {
        uint64_t first = ranges[next].address;
        uint64_t last = ranges[next].page_count;
        for (; next < count && (last == UINT64_MAX || ranges[next].address <= last + 1); next++) {
            last = MK_MAX(last, ranges[next].page_count);
        }
        merged = append(ranges, merged, (first >> MK_PAGE_SHIFT) + ((first & PAGE_MASK) != 0),
                        (last >> MK_PAGE_SHIFT) + ((last & PAGE_MASK) == PAGE_MASK));
    }
    return merged;
}

static size_t cut_out_blocked(mk_page_range *ranges, size_t count)
{
    sort_by_address(ranges, count);
    size_t kept = 0;
    uint64_t first = 0; /* pages below this are dealt with */
    uint64_t end = 0;   /* of the latest usable range */
    for (size_t next = 0; next < count; next++) {
        mk_page_range range = ranges[next];
        uint64_t start = range.address >> MK_PAGE_SHIFT;
        kept = append(ranges, kept, first, MK_MIN(end, start));
        if (range.page_count & BLOCKED) {
            first = MK_MAX(first, start + (range.page_count & ~BLOCKED));
        } else {
            first = MK_MAX(first, start);
            end = start + range.page_count;
        }
    }
    return append(ranges, kept, first, end);
}

mk_status mk_map_clean(const mk_map_entry *entries, size_t entry_count, mk_page_range *ranges,
                       size_t *range_count)
{
    for (size_t index = 0; index < entry_count; index++) {
        if (entries[index].size_bytes != 0 && last_byte(&entries[index]) < entries[index].address) {
            return MK_OUT_OF_RANGE;
        }
    }
    size_t count = 0;
    for (size_t index = 0; index < entry_count; index++) {
        const mk_map_entry *entry = &entries[index];
        if (entry->usable && entry->size_bytes != 0) {
            ranges[count++] = (mk_page_range){entry->address, last_byte(entry)};
        }
    }
    count = merge_usable(ranges, count);
    for (size_t index = 0; index < entry_count; index++) {
        const mk_map_entry *entry = &entries[index];
        if (!entry->usable && entry->size_bytes != 0) {
            count = append(ranges, count, entry->address >> MK_PAGE_SHIFT,
                           (last_byte(entry) >> MK_PAGE_SHIFT) + 1);
            ranges[count - 1].page_count |= BLOCKED;
        }
    }
    *range_count = cut_out_blocked(ranges, count);
    return MK_OK;
}
