/* Turns UEFI's memory map into the kernel's. */
#ifndef LOADER_MEMORY_MAP_H
#define LOADER_MEMORY_MAP_H

#include "firmware.h"

/* The part of a descriptor that UEFI defines. The stride may be larger. */
#define MEMORY_DESCRIPTOR_BYTES 40

/* The room that memory_map_convert needs: each claim is a range, and may cut another in two. */
static inline size_t memory_map_capacity(size_t descriptor_count, size_t claim_count)
{
    return descriptor_count + 2 * claim_count;
}

/* Fills `ranges` and returns their number. The claims are what the loader allocated for the kernel
 * to keep; they do not overlap, and are cut out of the loader's memory. Calls no firmware service.
 */
size_t memory_map_convert(const firmware_map *map, const boot_memory_range *claims,
                          size_t claim_count, boot_memory_range *ranges);

#endif
