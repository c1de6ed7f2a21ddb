#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "scenario.h"

size_t block_bytes = 100;

void *hide(void *pointer)
{
    return pointer;
}

size_t hide_size(size_t size)
{
    return size;
}

int main(int argc, char **argv)
{
    const scenario *tables[] = {interface_scenarios, lifecycle_scenarios, misuse_scenarios, NULL};
    REQUIRE(argc >= 2);
    if (argc > 2) {
        block_bytes = strtoul(argv[2], NULL, 0);
    }
    for (const scenario **table = tables; *table; table++) {
        for (const scenario *row = *table; row->name; row++) {
            if (strcmp(row->name, argv[1]) == 0) {
                row->run();
                puts("done");
                return EXIT_SUCCESS;
            }
        }
    }
    return EXIT_FAILURE;
}
