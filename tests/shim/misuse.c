/* Programs with a mistake in them. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>

#include "scenario.h"

static void **reachable;

static char *new_block(void)
{
    return hide(malloc(block_bytes));
}

static void double_free(void)
{
    char *first = new_block();
    char *second = new_block();
    free(hide(second));
    free(hide(first));
    free(hide(second));
}

static void *free_block(void *block)
{
    free(block);
    return NULL;
}

static void double_free_across_threads(void)
{
    pthread_t thread;
    char *block = new_block();
    REQUIRE(pthread_create(&thread, NULL, free_block, block) == 0);
    pthread_join(thread, NULL);
    free(block);
}

static void realloc_after_free(void)
{
    char *block = new_block();
    free(hide(block));
    hide(realloc(hide(block), 2 * block_bytes));
}

static void interior_pointer(void)
{
    free(hide(new_block() + 16));
}

static void wild_pointer(void)
{
    free(hide((void *)0x12345670));
}

static void overrun(void)
{
    char *block = new_block();
    block[block_bytes] = 1;
    free(block);
}

static void underrun(void)
{
    char *block = new_block();
    block[-1] = 1;
    free(block);
}

static void write_after_free(void)
{
    char *block = new_block();
    free(hide(block));
    block[5] = 1;
}

static void leak(void)
{
    reachable = hide(malloc(777));
    *reachable = hide(malloc(778));
    for (size_t count = hide_size(3); count != 0; count--) {
        *new_block() = 1;
    }
}

static void exit_with_a_live_local(void)
{
    char *volatile block = new_block();
    puts("done");
    exit(*block = 0);
}

static void count_failures(void)
{
    size_t failures = 0;
    for (int count = 0; count < 1000; count++) {
        void *block = new_block();
        failures += !block;
        free(block);
    }
    printf("%zu failed\n", failures);
}

const scenario misuse_scenarios[] = {
    {"double-free", double_free},
    {"double-free-across-threads", double_free_across_threads},
    {"realloc-after-free", realloc_after_free},
    {"interior-pointer", interior_pointer},
    {"wild-pointer", wild_pointer},
    {"overrun", overrun},
    {"underrun", underrun},
    {"write-after-free", write_after_free},
    {"leak", leak},
    {"exit", exit_with_a_live_local},
    {"count-failures", count_failures},
    {0},
};
