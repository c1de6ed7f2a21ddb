/* Starts QEMU. */
#ifndef HOST_MEMKIT_BOOT_QEMU_H
#define HOST_MEMKIT_BOOT_QEMU_H

#include "request.h"
#include "system.h"

typedef struct qemu_process {
    pid_t id;
    int serial;  /* a socket to the guest's first serial port */
    int control; /* a socket that speaks QMP */
} qemu_process;

/* `gdb_socket` is a listening socket, or -1. On failure it has said why. */
bool qemu_start(const boot_request *request, const memory_file *disk, int gdb_socket,
                qemu_process *qemu);

#endif
