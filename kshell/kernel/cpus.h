/* The CPUs. Commands run on the boot CPU, with interrupts off. */
#ifndef KSHELL_KERNEL_CPUS_H
#define KSHELL_KERNEL_CPUS_H

unsigned cpus_count(void);

/* Halts this CPU for about a millisecond. For loops that wait for input. */
void cpu_doze(void);

#endif
