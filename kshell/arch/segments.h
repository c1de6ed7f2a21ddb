/* Descriptors, as far as both architectures share them (Intel SDM 3A, "Segment Descriptors" and
 * "IDT Descriptors"). */
#ifndef KSHELL_ARCH_SEGMENTS_H
#define KSHELL_ARCH_SEGMENTS_H

#define SEGMENT_CODE 0x08
#define SEGMENT_DATA 0x10
#define SEGMENT_TASK 0x18
#define TRAP_STUB_BYTES 16

#ifndef __ASSEMBLER__

#include "arch/arch.h"
#include "arch/x86.h"

#define IDT_VECTORS 256

enum {
    DESCRIPTOR_TASK_GATE = 0x85,
    DESCRIPTOR_TASK = 0x89,
    DESCRIPTOR_INTERRUPT_GATE = 0x8E,
};

typedef struct __attribute__((packed)) table_register {
    uint16_t limit;
    const void *base;
} table_register;

extern const char trap_stubs[];

/* Loads the GDT, and every segment register from it but GS. */
void segments_load(const table_register *gdt);

static inline uintptr_t trap_stub(unsigned vector)
{
    unsigned stub = vector < ARCH_INTERRUPT_VECTOR ? vector : ARCH_INTERRUPT_VECTOR;
    return (uintptr_t)trap_stubs + (size_t)stub * TRAP_STUB_BYTES;
}

/* The bits of a segment descriptor that hold the low 32 bits of its base. */
static inline uint64_t descriptor_base(uint64_t base)
{
    return (base & 0xFFFFFF) << 16 | (base >> 24 & 0xFF) << 56;
}

/* These two give the first 8 bytes of what takes 16 on x86_64. */
static inline uint64_t task_descriptor(const void *task, size_t size_bytes)
{
    return descriptor_base((uintptr_t)task) | (uint64_t)DESCRIPTOR_TASK << 40 | (size_bytes - 1);
}

static inline uint64_t gate_descriptor(uint64_t type, uint64_t segment, uint64_t offset)
{
    return (offset & 0xFFFF) | segment << 16 | type << 40 | (offset >> 16 & 0xFFFF) << 48;
}

static inline void load_descriptor_tables(const arch_tables *tables, const void *idt,
                                          size_t idt_bytes)
{
    table_register gdt_register = {sizeof tables->gdt - 1, tables->gdt};
    table_register idt_register = {(uint16_t)(idt_bytes - 1), idt};
    segments_load(&gdt_register);
    __asm__ volatile("ltr %w0; lidt %1" : : "r"(SEGMENT_TASK), "m"(idt_register) : "memory");
}

#endif
#endif
