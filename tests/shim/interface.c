/* glibc's malloc interface. These pass on glibc itself too, which shows that they are right. */
#include <errno.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#include "scenario.h"

static const size_t sizes[] = {1,    8,     17,    48,     64,      65,      1000,    4088,
                               4089, 32768, 32769, 300000, 3 << 20, 1 << 24, 40 << 20};
#define SIZE_COUNT (sizeof sizes / sizeof sizes[0])

static bool is_filled(const unsigned char *bytes, size_t size_bytes, unsigned char value)
{
    return bytes[0] == value && memcmp(bytes, bytes + 1, size_bytes - 1) == 0;
}

static void use_and_free(void *block, size_t size_bytes, size_t alignment)
{
    REQUIRE(block && (uintptr_t)block % alignment == 0 && malloc_usable_size(block) >= size_bytes);
    size_t usable_bytes = malloc_usable_size(block);
    size_t end_bytes = usable_bytes < 65536 ? usable_bytes : 65536;
    memset(block, 0xEE, end_bytes);
    memset((char *)block + usable_bytes - end_bytes, 0xEE, end_bytes);
    errno = EDOM;
    free(block);
    REQUIRE(errno == EDOM);
}

static void sizes_and_zeroing(void)
{
    for (size_t index = 0; index < SIZE_COUNT + 200; index++) {
        size_t size_bytes = index < SIZE_COUNT ? sizes[index] : index - SIZE_COUNT + 1;
        use_and_free(malloc(size_bytes), size_bytes, 16);
        unsigned char *block = calloc(size_bytes, 1);
        REQUIRE(block && is_filled(block, size_bytes, 0));
        use_and_free(block, size_bytes, 16);
    }
    void *empty[] = {malloc(hide_size(0)), calloc(hide_size(0), 8), realloc(NULL, hide_size(0)),
                     aligned_alloc(64, hide_size(0))};
    for (size_t index = 0; index < 4; index++) {
        REQUIRE(empty[index] != empty[(index + 1) % 4]);
        use_and_free(empty[index], 0, 16);
    }
    free(NULL);
    REQUIRE(malloc_usable_size(NULL) == 0);
}

static void resizing(void)
{
    unsigned char *block = NULL;
    size_t old_bytes = 0;
    for (size_t step = 0; step < 2 * SIZE_COUNT; step++) {
        size_t size_bytes = sizes[step < SIZE_COUNT ? step : 2 * SIZE_COUNT - 1 - step];
        unsigned char *moved =
            step % 2 ? realloc(block, size_bytes) : reallocarray(block, size_bytes, 1);
        REQUIRE(moved && (uintptr_t)moved % 16 == 0);
        block = moved;
        REQUIRE(!step || is_filled(block, old_bytes < size_bytes ? old_bytes : size_bytes, 0x42));
        memset(block, 0x42, size_bytes);
        old_bytes = size_bytes;
    }
    REQUIRE(realloc(hide(block), hide_size(0)) == NULL);
}

static void aligning(void)
{
    void *block = NULL;
    for (size_t alignment = 8; alignment <= 32 << 20; alignment *= alignment < 8192 ? 2 : 8) {
        for (size_t size_bytes = 1; size_bytes < 200000; size_bytes *= 7) {
            REQUIRE(posix_memalign(&block, alignment, size_bytes) == 0);
            use_and_free(block, size_bytes, alignment);
            use_and_free(aligned_alloc(alignment, size_bytes), size_bytes, alignment);
        }
    }
    use_and_free(memalign(hide_size(100), 10), 10, 128);
    use_and_free(memalign(hide_size(0), 10), 10, 16);
    use_and_free(valloc(10), 10, 4096);
    use_and_free(pvalloc(4097), 8192, 4096);
}

static void expect_refusal(void *block, int error)
{
    REQUIRE(!block && errno == error);
    errno = 0;
}

static void refusing(void)
{
    const size_t absurd[] = {SIZE_MAX, SIZE_MAX - 15, SIZE_MAX - 4096, SIZE_MAX / 2 + 1,
                             SIZE_MAX / 2 - 8192};
    unsigned char *kept[] = {calloc(1, 100), calloc(1, 20 << 20)};
    void *result = kept;
    for (size_t index = 0; index < sizeof absurd / sizeof absurd[0]; index++) {
        size_t size_bytes = hide_size(absurd[index]);
        expect_refusal(malloc(size_bytes), ENOMEM);
        expect_refusal(calloc(size_bytes, 2), ENOMEM);
        expect_refusal(realloc(hide(kept[0]), size_bytes), ENOMEM);
        expect_refusal(realloc(hide(kept[1]), size_bytes), ENOMEM);
        expect_refusal(reallocarray(hide(kept[0]), size_bytes, 4), ENOMEM);
        expect_refusal(memalign(1 << 20, size_bytes), ENOMEM);
        expect_refusal(pvalloc(size_bytes), ENOMEM);
        REQUIRE(posix_memalign(&result, 64, size_bytes) == ENOMEM);
    }
    expect_refusal(memalign(hide_size(SIZE_MAX), 1), EINVAL);
    REQUIRE(posix_memalign(&result, 24, 1) == EINVAL && posix_memalign(&result, 4, 1) == EINVAL);
    REQUIRE(posix_memalign(&result, 0, 1) == EINVAL && result == kept);
    REQUIRE(is_filled(kept[0], 100, 0) && is_filled(kept[1], 100, 0));
    free(kept[0]);
    free(kept[1]);
}

static void all_calls(void)
{
    sizes_and_zeroing();
    resizing();
    aligning();
    refusing();
}

/* test_shim.py knows the lines that this gives in a trace. */
static void a_few_calls(void)
{
    void *first = hide(malloc(1111));
    void *second = hide(calloc(2, 1111));
    free(hide(aligned_alloc(256, 3333)));
    free(hide(realloc(first, 44444)));
    free(second);
}

const scenario interface_scenarios[] = {{"interface", all_calls}, {"few", a_few_calls}, {0}};
