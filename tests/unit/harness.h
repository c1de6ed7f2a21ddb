/* Check tests that register themselves, so that none can be written and then never run.
 *
 *     TEST(free_merges_with_both_neighbours) { ... }
 *     TEST_EACH(every_design_refuses_zero_bytes, DESIGN_COUNT) { ... designs[row] ... }
 *
 * Each runs in a process of its own. Every ck_assert costs a system call, so use REQUIRE in long
 * loops. */
#ifndef TESTS_HARNESS_H
#define TESTS_HARNESS_H

#include <check.h>

#include "require.h"

void harness_register(const TTest *test, int row_count);

#define TEST_EACH(name, row_count)                                   \
    static void name(int row);                                       \
    __attribute__((constructor)) static void register_##name(void)   \
    {                                                                \
        static const TTest test = {#name, name, __FILE__, __LINE__}; \
        harness_register(&test, (int)(row_count));                   \
    }                                                                \
    static void name(__attribute__((unused)) int row)

#define TEST(name) TEST_EACH(name, 1)

#endif
