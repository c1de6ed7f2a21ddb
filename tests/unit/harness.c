/* The main program of every unit test. It reports in TAP, so that Meson counts each case. */
#include "harness.h"

#include <stdlib.h>

#define TIMEOUT_SECONDS 120

static TCase *all_tests;

void harness_register(const TTest *test, int row_count)
{
    if (!all_tests) {
        all_tests = tcase_create("unit");
        tcase_set_timeout(all_tests, TIMEOUT_SECONDS);
    }
    _tcase_add_test(all_tests, test, 0, 0, 0, row_count);
}

int main(void)
{
    if (!all_tests) {
        return EXIT_FAILURE;
    }
    Suite *suite = suite_create("memkit");
    suite_add_tcase(suite, all_tests);
    SRunner *runner = srunner_create(suite);
    srunner_set_tap(runner, "-");
    srunner_run_all(runner, CK_SILENT);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
