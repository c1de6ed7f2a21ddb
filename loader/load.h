/* The loader from start to finish, short of the jump. */
#ifndef LOADER_LOAD_H
#define LOADER_LOAD_H

#include "architecture.h"
#include "failure.h"
#include "firmware.h"

#define LOADER_MAX_EXIT_TRIES 16

typedef struct loader_result {
    uint64_t info;  /* the boot_info block */
    uint64_t entry; /* the kernel's entry point */
} loader_result;

/* Reads memkit.conf, the kernel and the files, and leaves boot services. */
bool loader_load(loader_architecture architecture, loader_result *result, loader_failure *failure);

#endif
