#ifndef TESTS_LOADER_EXPECT_H
#define TESTS_LOADER_EXPECT_H

#include <string.h>

#include "harness.h"

#define EXPECT_MESSAGE(failure, part) \
    ck_assert_msg(strstr((failure).message, (part)), "'%s' lacks '%s'", (failure).message, (part))

#endif
