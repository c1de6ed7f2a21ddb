/* What the benchmark programs share. None of it calls malloc, which is often the thing measured. */
#ifndef TESTS_BENCH_H
#define TESTS_BENCH_H

#include "trace.h"

double bench_nanoseconds(void);

/* Zeroed memory that is never given back. */
void *bench_map(size_t size_bytes);

/* Reads a trace that is not compressed, or exits with a message. */
trace bench_read_trace(const char *path);

/* A positive number from the command line, or exits with a message. */
size_t bench_number(const char *text);

#endif
