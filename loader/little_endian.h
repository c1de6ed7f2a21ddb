/* Fields of files and firmware tables, at any alignment. */
#ifndef LOADER_LITTLE_ENDIAN_H
#define LOADER_LITTLE_ENDIAN_H

#include <stddef.h>
#include <stdint.h>

static inline uint64_t little_endian_load(const uint8_t *bytes, size_t size_bytes)
{
    uint64_t value = 0;
    while (size_bytes-- > 0) {
        value = value << 8 | bytes[size_bytes];
    }
    return value;
}

static inline void little_endian_store(uint8_t *bytes, size_t size_bytes, uint64_t value)
{
    for (size_t index = 0; index < size_bytes; index++, value >>= 8) {
        bytes[index] = (uint8_t)value;
    }
}

#endif
