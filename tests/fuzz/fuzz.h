/* What the fuzz targets share. */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include <memkit/base/bits.h>

#include "require.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes);

/* An input, read as a list of choices. Past its end, every choice is 0. */
typedef struct choices {
    const uint8_t *next;
    size_t left;
} choices;

/* A number in [0, bound), from one byte. */
static inline unsigned choose(choices *input, unsigned bound)
{
    if (input->left == 0) {
        return 0;
    }
    input->left--;
    return *input->next++ % bound;
}

/* A number near a small multiple of a power of two, where the edge cases are. It may wrap. */
static inline uint64_t choose_number(choices *input, unsigned shift_bound)
{
    uint64_t multiple = choose(input, 16);
    multiple <<= choose(input, shift_bound);
    return multiple + (uint64_t)(int8_t)choose(input, 256);
}

#endif
