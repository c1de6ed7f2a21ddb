/* All that the libraries need from their surroundings. */
#include <memkit/status.h>

void *memset(void *to, int byte, size_t count);
void *memmove(void *to, const void *from, size_t count);
void *memcpy(void *to, const void *from, size_t count) __attribute__((alias("memmove")));

void *memset(void *to, int byte, size_t count)
{
    for (volatile char *next = to; count != 0; count--) {
        *next++ = (char)byte;
    }
    return to;
}

void *memmove(void *to, const void *from, size_t count)
{
    for (size_t done = 0; done < count; done++) {
        size_t index = (uintptr_t)to < (uintptr_t)from ? done : count - 1 - done;
        ((volatile char *)to)[index] = ((const char *)from)[index];
    }
    return to;
}
