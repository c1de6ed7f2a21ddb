/* From the loader's call to the kernel's final address. */
#ifndef KSHELL_KERNEL_ENTRY_H
#define KSHELL_KERNEL_ENTRY_H

#include "arch/launch.h"
#include "boot_info.h"

boot_entry kernel_entry;

/* Runs at the final address, on the launch tables and the boot CPU's own stack. */
_Noreturn void kernel_main(void);

/* The plan that brought the boot CPU here. Other CPUs use it with their own last three steps: the
 * root, the stack and the entry. */
launch_plan entry_plan(void);

#endif
