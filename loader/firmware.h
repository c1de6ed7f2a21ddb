/* All that the loader asks of the firmware. uefi.c implements it on UEFI, and the unit tests on a
 * mock. */
#ifndef LOADER_FIRMWARE_H
#define LOADER_FIRMWARE_H

#include <stdbool.h>
#include <stddef.h>

#include "boot_info.h"

typedef enum firmware_status {
    FIRMWARE_OK,
    FIRMWARE_NOT_FOUND,
    FIRMWARE_IS_DIRECTORY,
    FIRMWARE_TOO_SMALL,
    FIRMWARE_FAILED,
} firmware_status;

typedef struct firmware_pages {
    void *bytes; /* NULL where the request failed */
    uint64_t address;
} firmware_pages;

/* UEFI's memory descriptors, `stride_bytes` apart. */
typedef struct firmware_map {
    uint8_t *descriptors;
    size_t size_bytes;
    size_t stride_bytes;
    uintptr_t key;
} firmware_map;

/* Pages that end at or below `limit`, with any contents. The memory map shows them as the
 * loader's. */
firmware_pages firmware_allocate(size_t page_count, uint64_t limit, bool executable);

/* A path is UTF-8, counts from the boot volume's root, and has either kind of slash. */
firmware_status firmware_file_size(const char *path, uint64_t *size_bytes);
firmware_status firmware_read_file(const char *path, void *bytes, size_t size_bytes);

/* Leaves `*framebuffer` alone where there is none. */
void firmware_find_framebuffer(boot_framebuffer *framebuffer);
uint64_t firmware_acpi_root(void);

/* `map->size_bytes` holds the buffer's size before the call, and the map's size after it, also
 * when that gives FIRMWARE_TOO_SMALL. */
firmware_status firmware_read_map(firmware_map *map);

/* Fails when the map has changed since `key` was read. From the first try on, only
 * firmware_allocate, firmware_read_map and this may be called. */
bool firmware_exit(uintptr_t key);

#endif
