/* A disk in memory, with one FAT32 partition that holds the boot volume. */
#ifndef HOST_MEMKIT_BOOT_DISK_H
#define HOST_MEMKIT_BOOT_DISK_H

#include "contents.h"
#include "system.h"

typedef enum disk_table {
    DISK_MBR, /* for one boot: sgdisk takes a second, which nobody should wait for each time */
    DISK_GPT,
} disk_table;

/* On failure it has said why. */
bool disk_build(const volume_contents *contents, disk_table table, memory_file *disk);

#endif
