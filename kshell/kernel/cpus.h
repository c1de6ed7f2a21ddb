/* The CPUs. Commands run on the boot CPU, and the others halt until they are given something to do.
 * Interrupts are off except during a HLT, so nothing ever preempts an allocator. */
#ifndef KSHELL_KERNEL_CPUS_H
#define KSHELL_KERNEL_CPUS_H

#include <stdatomic.h>

#include "arch/arch.h"
#include "kernel/requests.h"

#define CPUS_MAX 256

typedef void cpu_job(void *context);

typedef struct cpu_state {
    struct cpu_state *self; /* first, where this_cpu reads it */
    struct mk_slub_cpu *slub;
    struct mk_page_cache *page_cache;
    struct probe_fault *probe; /* where a fault goes, during a probe */
    unsigned index;            /* 0 for the boot CPU */
    uint32_t apic_id;
    uintptr_t stack; /* the lowest addresses; the page below each is not mapped */
    uintptr_t emergency_stack;
    _Atomic uint32_t asked[REQUEST_COUNT];
    _Atomic uint32_t answered[REQUEST_COUNT];
    atomic_bool has_job;
    arch_tables tables;
} cpu_state;

static inline cpu_state *this_cpu(void)
{
    cpu_state *self;
    __asm__ volatile("mov %%gs:0, %0" : "=r"(self));
    return self;
}

/* The top of the boot CPU's stack, which is part of the image. */
uintptr_t cpus_boot_stack(void);

/* Puts the boot CPU on the kernel's GDT and IDT. Call it again after a change of page tables. */
void cpus_load_boot_cpu(void);

/* Unmaps the pages below the boot CPU's stacks. */
void cpus_guard_boot_stacks(void);

/* Starts the CPUs that ACPI lists, and says so where one cannot be started. Needs the heaps. */
void cpus_start_others(void);

unsigned cpus_count(void);
cpu_state *cpus_at(unsigned index);

/* Runs `job` on every CPU at once, and returns when all have finished. Boot CPU only. A long job
 * calls requests_answer now and then. */
void cpus_run(cpu_job *job, void *context);

/* Ends a CPU's HLT. */
void cpus_wake(const cpu_state *cpu);

/* Sends every other CPU a non-maskable interrupt, for a panic. */
void cpus_stop_others(void);

/* Halts this CPU for about a millisecond. For loops that wait for input. */
void cpu_doze(void);

#endif
