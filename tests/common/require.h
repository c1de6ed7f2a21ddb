/* The assertion of tests that run without Check, and of long loops. */
#ifndef TESTS_REQUIRE_H
#define TESTS_REQUIRE_H

_Noreturn void require_failed(const char *file, int line, const char *condition);

#define REQUIRE(condition) ((condition) ? (void)0 : require_failed(__FILE__, __LINE__, #condition))

#endif
