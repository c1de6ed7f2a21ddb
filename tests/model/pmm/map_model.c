/* Map cleaning against a reference that paints quarter pages, at both ends of the address space. */
#include <memkit/memory_map.h>
#include <stdio.h>
#include <string.h>

#include "random.h"
#include "require.h"

#define PAGES 24
#define QUARTERS (4 * PAGES)
#define QUARTER_BYTES (MK_PAGE_SIZE / 4)
#define MAX_ENTRIES 12

enum {
    USABLE = 1,
    BLOCKED = 2
};

static void try_a_map(test_random *random)
{
    mk_paddr base = random_below(random, 2) ? 0 : 0 - (mk_paddr)PAGES * MK_PAGE_SIZE;
    mk_map_entry entries[MAX_ENTRIES];
    unsigned char paint[QUARTERS] = {0};
    size_t entry_count = random_below(random, MAX_ENTRIES + 1);
    for (size_t index = 0; index < entry_count; index++) {
        bool usable = random_below(random, 3) != 0;
        size_t first = random_below(random, QUARTERS);
        size_t count = random_below(random, QUARTERS - first + 1) >> random_below(random, 4);
        entries[index] =
            (mk_map_entry){base + first * QUARTER_BYTES, count * QUARTER_BYTES, usable};
        for (size_t quarter = first; quarter < first + count; quarter++) {
            paint[quarter] |= usable ? USABLE : BLOCKED;
        }
    }
    mk_page_range ranges[MAX_ENTRIES + 1];
    size_t range_count;
    ranges[entry_count].page_count = 12345;
    REQUIRE(mk_map_clean(entries, entry_count, ranges, &range_count) == MK_OK);
    REQUIRE(ranges[entry_count].page_count == 12345);

    static const unsigned char usable_page[] = {USABLE, USABLE, USABLE, USABLE};
    size_t matched = 0;
    for (size_t first = 0, end = 0; first < PAGES; first = ++end) {
        while (end < PAGES && memcmp(&paint[4 * end], usable_page, sizeof usable_page) == 0) {
            end++;
        }
        if (end != first) {
            REQUIRE(matched < range_count && ranges[matched].page_count == end - first);
            REQUIRE(ranges[matched++].address == base + first * MK_PAGE_SIZE);
        }
    }
    REQUIRE(matched == range_count);
}

int main(int argc, char **argv)
{
    size_t step_count = random_steps(argc, argv, 40000);
    test_random random = random_start();
    for (size_t step = 0; step < step_count; step++) {
        try_a_map(&random);
    }
    printf("%zu maps agree with the reference\n", step_count);
    return 0;
}
