/* Seeded random numbers that are the same on every target. */
#ifndef TESTS_RANDOM_H
#define TESTS_RANDOM_H

#include <stddef.h>
#include <stdint.h>

typedef struct test_random {
    uint64_t state;
} test_random;

/* Starts from MEMKIT_SEED, or else from a fixed seed, and prints the seed. */
test_random random_start(void);

uint64_t random_next(test_random *random);

/* A number in [0, bound). */
size_t random_below(test_random *random, size_t bound);

/* A number in [1, 2^max_bits], with each power of two about as likely as any other. */
size_t random_size(test_random *random, unsigned max_bits);

/* The length of a model test: its first argument, or else `default_steps`. */
size_t random_steps(int argc, char **argv, size_t default_steps);

#endif
