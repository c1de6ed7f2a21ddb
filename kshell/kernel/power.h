/* The ways in which the kernel ends. */
#ifndef KSHELL_KERNEL_POWER_H
#define KSHELL_KERNEL_POWER_H

#include <memkit/status.h>

#include "boot_info.h"

/* Hands `status` to `memkit boot` if that listens, and otherwise powers off through ACPI. */
_Noreturn void power_off(boot_exit_status status);

/* Stops the other CPUs, prints "panic: " and the message, and ends with BOOT_EXIT_PANIC. Where
 * nobody listens it halts instead, so that the message can be read. */
_Noreturn void panic(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same for options that this machine cannot meet: "error: " and BOOT_EXIT_UNUSABLE. */
_Noreturn void refuse_to_boot(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* For the steps of the boot. Each refuses to boot after a failure: "cannot STEP: ...". */
static inline void must_succeed(mk_status status, const char *step)
{
    if (status != MK_OK) {
        refuse_to_boot("cannot %s: %s", step, mk_status_name(status));
    }
}

static inline void *must_have(void *memory, const char *step)
{
    must_succeed(memory ? MK_OK : MK_NO_MEMORY, step);
    return memory;
}

/* A panic in two halves, for a report of several lines between them. The first prints "panic: ",
 * and does not return if a panic is already under way. */
void panic_begin(void);
_Noreturn void panic_end(void);

#endif
