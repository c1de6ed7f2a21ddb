/* Small programs that test_shim.py runs under libmemkit-malloc.so, picked by name. */
#ifndef TESTS_SCENARIO_H
#define TESTS_SCENARIO_H

#include <stddef.h>

#include "require.h"

typedef struct scenario {
    const char *name;
    void (*run)(void);
} scenario;

/* Each ends with a row of zeros. */
extern const scenario interface_scenarios[];
extern const scenario lifecycle_scenarios[];
extern const scenario misuse_scenarios[];

/* The second argument, or 100. */
extern size_t block_bytes;

/* The same value, which neither the compiler nor the analyser can follow. */
void *hide(void *pointer);
size_t hide_size(size_t size);

#endif
