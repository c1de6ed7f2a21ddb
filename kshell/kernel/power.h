/* The ways in which the kernel ends. */
#ifndef KSHELL_KERNEL_POWER_H
#define KSHELL_KERNEL_POWER_H

#include "boot_info.h"

/* Hands `status` to `memkit boot` if that listens, and otherwise powers off through ACPI. */
_Noreturn void power_off(boot_exit_status status);

/* Stops the other CPUs, prints "panic: " and the message, and ends with BOOT_EXIT_PANIC. Where
 * nobody listens it halts instead, so that the message can be read. */
_Noreturn void panic(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* The same for options that this machine cannot meet: "error: " and BOOT_EXIT_UNUSABLE. */
_Noreturn void refuse_to_boot(const char *format, ...) __attribute__((format(printf, 1, 2)));

#endif
