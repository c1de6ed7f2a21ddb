/* The way into a paging mode, for both architectures.
 *
 *     other CPUs:  reset -> launch_real_mode -+
 *                                             +-> launch_protected -> launch_landing -> entry
 *     boot CPU:    firmware -> arch_launch ---+
 *
 * The number of paging levels can change only while paging is off (Intel SDM 3A, "Paging-Mode
 * Enabling"), so even a 64-bit boot CPU passes through 32-bit mode. EBX points at the plan. */
#include "arch/launch.h"

#define CR0_PROTECTED 0x1
#define CR0_PAGING 0x80000000
#define MSR_EFER 0xC0000080

    .text
    .globl launch_real_mode, launch_real_mode_end, launch_protected, launch_gdt

/* Runs as a copy in the start-up page, which CS points at. */
    .code16
launch_real_mode:
    cli
    cld
    xor %ebx, %ebx
    mov %cs, %bx
    mov %bx, %ds
    shl $4, %ebx
    add $LAUNCH_PLAN_OFFSET, %ebx
    lgdtl LAUNCH_PLAN_OFFSET + PLAN_GDT
    mov %cr0, %eax
    or $CR0_PROTECTED, %eax
    mov %eax, %cr0
    ljmpl *LAUNCH_PLAN_OFFSET + PLAN_PROTECTED
launch_real_mode_end:

/* Runs at its physical address, and needs no stack. */
    .code32
launch_protected:
    mov $LAUNCH_DATA, %eax
    mov %eax, %ds
    mov %eax, %es
    mov %eax, %ss
    mov %cr0, %eax
    and $~CR0_PAGING, %eax
    mov %eax, %cr0

    mov PLAN_CR4(%ebx), %eax
    mov %eax, %cr4
    mov PLAN_EFER(%ebx), %eax
    test %eax, %eax
    jz 1f
    xor %edx, %edx
    mov $MSR_EFER, %ecx
    wrmsr
1:  mov PLAN_FIRST_ROOT(%ebx), %eax
    mov %eax, %cr3
    mov PLAN_CR0(%ebx), %eax
    mov %eax, %cr0
    ljmpl *PLAN_LANDING(%ebx)

/* Flat segments, marked as accessed so that the CPU has no need to write to them. */
    .section .rodata
    .balign 8
launch_gdt:
    .quad 0
    .quad 0x00CF9B000000FFFF
    .quad 0x00CF93000000FFFF
    .quad 0x00AF9B000000FFFF
