#include "random.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

test_random random_start(void)
{
    const char *text = getenv("MEMKIT_SEED");
    test_random random = {text ? strtoull(text, NULL, 0) : 1};
    printf("# MEMKIT_SEED=%" PRIu64 "\n", random.state);
    fflush(stdout);
    return random;
}

/* SplitMix64 (Steele, Lea and Flood, 2014). */
uint64_t random_next(test_random *random)
{
    random->state += 0x9E3779B97F4A7C15U;
    uint64_t mixed = random->state;
    mixed = (mixed ^ (mixed >> 30)) * 0xBF58476D1CE4E5B9U;
    mixed = (mixed ^ (mixed >> 27)) * 0x94D049BB133111EBU;
    return mixed ^ (mixed >> 31);
}

size_t random_below(test_random *random, size_t bound)
{
    return (size_t)(random_next(random) % bound);
}

size_t random_size(test_random *random, unsigned max_bits)
{
    return 1 + random_below(random, (size_t)1 << random_below(random, max_bits + 1));
}

size_t random_steps(int argc, char **argv, size_t default_steps)
{
    return argc > 1 ? (size_t)strtoull(argv[1], NULL, 0) : default_steps;
}
