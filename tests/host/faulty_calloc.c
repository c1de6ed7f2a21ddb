/* Preloaded into `memkit replay`, to show that --verify notices a bad allocator. */
#include <stdlib.h>
#include <string.h>

#define DIRTY_BYTES 12345
#define FATAL_BYTES 54321

void *calloc(size_t nmemb, size_t size)
{
    if (size == FATAL_BYTES) {
        abort();
    }
    void *block = reallocarray(NULL, nmemb, size);
    return block ? memset(block, size == DIRTY_BYTES, nmemb * size) : NULL;
}
