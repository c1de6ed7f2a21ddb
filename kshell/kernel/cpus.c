#include "kernel/cpus.h"

#include <memkit/base/compiler.h>

#include "arch/apic.h"
#include "arch/x86.h"
#include "drivers/console.h"
#include "kernel/acpi.h"
#include "kernel/boot.h"
#include "kernel/clock.h"
#include "kernel/entry.h"
#include "kernel/heaps.h"
#include "kernel/mode.h"
#include "kernel/pages.h"
#include "kernel/power.h"
#include "kernel/tables.h"

#define STACK_BYTES (64 * 1024)
#define EMERGENCY_STACK_BYTES (16 * 1024)
#define INIT_MILLISECONDS 10 /* Intel SDM 3A, "Typical BSP Initialization Sequence" */
#define STARTUP_MICROSECONDS 200
#define PATIENCE_MILLISECONDS 5000 /* a virtual CPU may have to wait for its host */

static _Alignas(MK_PAGE_SIZE) struct {
    char guard[MK_PAGE_SIZE];
    char stack[STACK_BYTES];
    char emergency_guard[MK_PAGE_SIZE];
    char emergency_stack[EMERGENCY_STACK_BYTES];
} boot_stacks;

static cpu_state boot_cpu;
static cpu_state *cpus[CPUS_MAX];
static atomic_uint online_count = 1;
static bool has_apic;

static cpu_job *current_job;
static void *job_context;

uintptr_t cpus_boot_stack(void)
{
    return (uintptr_t)boot_stacks.stack + STACK_BYTES;
}

static void load(cpu_state *cpu)
{
    cpu->self = cpu;
    arch_load_tables(&cpu->tables, cpu, cpu->emergency_stack + EMERGENCY_STACK_BYTES);
    mode_set_page_attributes();
}

void cpus_load_boot_cpu(void)
{
    cpus[0] = &boot_cpu;
    boot_cpu.stack = (uintptr_t)boot_stacks.stack;
    boot_cpu.emergency_stack = (uintptr_t)boot_stacks.emergency_stack;
    arch_make_idt();
    load(&boot_cpu);
}

void cpus_guard_boot_stacks(void)
{
    const char *step = "guard the stacks";
    mk_paging *tables = tables_instance();
    must_succeed(mk_paging_unmap(tables, (uintptr_t)boot_stacks.guard, MK_PAGE_SIZE), step);
    must_succeed(mk_paging_unmap(tables, (uintptr_t)boot_stacks.emergency_guard, MK_PAGE_SIZE),
                 step);
}

static _Noreturn void other_cpu_main(void)
{
    cpu_state *self = cpus[online_count];
    load(self);
    apic_enable();
    online_count++;
    for (;;) {
        requests_answer(REQUEST_ANY);
        if (self->has_job) {
            current_job(job_context);
            self->has_job = false;
        } else {
            halt_until_interrupt();
        }
    }
}

static uintptr_t make_stack(size_t size_bytes)
{
    mk_paddr pages = 0;
    if (pages_alloc_any_zone(size_bytes / MK_PAGE_SIZE, &pages) != MK_OK) {
        return 0;
    }
    return (uintptr_t)tables_map_device(pages, size_bytes, DEVICE_CACHED);
}

static cpu_state *make_cpu(uint32_t id)
{
    cpu_state *cpu = pages_alloc_metadata(sizeof *cpu);
    if (!cpu) {
        return NULL;
    }
    *cpu = (cpu_state){.index = online_count, .apic_id = id};
    cpu->stack = make_stack(STACK_BYTES);
    cpu->emergency_stack = make_stack(EMERGENCY_STACK_BYTES);
    cpu->page_cache = pages_make_cache();
    cpu->slub = heaps_make_slub_cpu();
    return cpu->stack && cpu->emergency_stack && cpu->page_cache && cpu->slub ? cpu : NULL;
}

static bool launch(cpu_state *cpu, mk_paddr page)
{
    launch_plan plan = entry_plan();
    plan.root = read_cr3();
    plan.stack = cpu->stack + STACK_BYTES;
    plan.entry = (uintptr_t)other_cpu_main;
    char *copy = tables_map_frame(page);
    mk_memcpy(copy, launch_real_mode,
              (uintptr_t)launch_real_mode_end - (uintptr_t)launch_real_mode);
    mk_memcpy(copy + LAUNCH_PLAN_OFFSET, &plan, sizeof plan);
    tables_unmap_frame(copy);
    cpus[cpu->index] = cpu;

    apic_send_init(cpu->apic_id);
    for (unsigned waited = 0; waited < INIT_MILLISECONDS; waited++) {
        cpu_doze();
    }
    apic_send_startup(cpu->apic_id, page);
    clock_delay(STARTUP_MICROSECONDS);
    apic_send_startup(cpu->apic_id, page);
    for (unsigned waited = 0; waited < PATIENCE_MILLISECONDS; waited++) {
        if (online_count > cpu->index) {
            return true;
        }
        cpu_doze();
    }
    apic_send_init(cpu->apic_id); /* so that it cannot arrive late, on another's plan */
    online_count = cpu->index;
    return false;
}

/* Gives the reason for a failure, or NULL. */
static const char *start(uint32_t id)
{
    mk_paddr page = boot_get_info()->startup_page;
    if (page == 0) {
        return "no page below 1 MiB is free";
    }
    if (online_count == CPUS_MAX || !apic_can_reach(id)) {
        return "there are too many";
    }
    cpu_state *cpu = make_cpu(id);
    if (!cpu) {
        return "out of memory";
    }
    return launch(cpu, page) ? NULL : "one does not answer";
}

static bool is_online(uint32_t id)
{
    for (unsigned index = 0; index < online_count; index++) {
        if (cpus[index]->apic_id == id) {
            return true;
        }
    }
    return false;
}

void cpus_start_others(void)
{
    has_apic = apic_start();
    if (!has_apic) {
        return;
    }
    boot_cpu.apic_id = apic_id();
    uint32_t id = 0;
    for (size_t cursor = 0; acpi_next_cpu(&cursor, &id);) {
        const char *problem = is_online(id) ? NULL : start(id);
        if (problem) {
            kprintf("warning: not all CPUs are started: %s\n", problem);
            return;
        }
    }
}

unsigned cpus_count(void)
{
    return online_count;
}

cpu_state *cpus_at(unsigned index)
{
    return cpus[index];
}

void cpus_run(cpu_job *job, void *context)
{
    current_job = job;
    job_context = context;
    for (unsigned index = 1; index < online_count; index++) {
        cpus[index]->has_job = true;
        cpus_wake(cpus[index]);
    }
    job(context);
    for (unsigned index = 1; index < online_count; index++) {
        while (cpus[index]->has_job) {
            cpu_doze();
        }
    }
}

void cpus_wake(const cpu_state *cpu)
{
    apic_send_interrupt(cpu->apic_id);
}

void cpus_stop_others(void)
{
    for (unsigned index = 0; online_count > 1 && index < online_count; index++) {
        if (index != this_cpu()->index) {
            apic_send_nmi(cpus[index]->apic_id);
        }
    }
}

void cpu_doze(void)
{
    if (!has_apic) {
        spin_hint();
        return;
    }
    apic_set_alarm();
    halt_until_interrupt();
    requests_answer(REQUEST_ANY);
}
