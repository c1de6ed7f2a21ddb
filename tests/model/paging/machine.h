/* Address spaces that share their frames, each with a CPU that runs on it.
 *
 * The frames are far apart, and above 4 GiB unless the mode is 32bit. Only the zero and copy hooks
 * can reach them. Tables, frames and counts all come from `memory`, so any of them can be made to
 * fail. */
#ifndef TESTS_MACHINE_H
#define TESTS_MACHINE_H

#include <memkit/space.h>

#include "cpu.h"
#include "fault_log.h"

#define PROCESS_COUNT 3
#define VMALLOC_PAGES ((size_t)96)
/* It straddles a boundary between tables at two levels. */
#define VMALLOC_START (GIGA - VMALLOC_PAGES / 2 * PAGE)

typedef struct test_process {
    test_cpu cpu;
    mk_space *space;
    char metadata[256];
} test_process;

typedef struct test_machine {
    test_source memory;
    fault_log log;
    mk_paddr frame_base;
    mk_frames *frames;
    test_process processes[PROCESS_COUNT];
    char metadata[24 << 10];
} test_machine;

void machine_start(test_machine *machine, mk_paging_mode mode, size_t page_count);

/* Destroys everything, and aborts unless every page has come back. */
void machine_stop(test_machine *machine);

/* Destroys a process's space, and gives it an empty one. */
void machine_restart(test_machine *machine, test_process *process);

/* Takes a frame as the spaces do. */
mk_paddr machine_take_frame(test_machine *machine);

/* Reads or writes one word as a CPU would, with at most one call of the fault handler. `access` is
 * made of MK_PAGE_FAULT_WRITE, MK_PAGE_FAULT_USER and MK_PAGE_FAULT_FETCH. */
mk_resolution machine_access(test_machine *machine, test_process *process, mk_vaddr address,
                             uint32_t access, uint32_t *word);

/* Aborts unless every check passes, no TLB is stale and every page is accounted for. */
void machine_require_sound(test_machine *machine);

#endif
