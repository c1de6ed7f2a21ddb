/* Defines trap_stubs: one for each exception, and one more for all interrupts, TRAP_STUB_BYTES
 * apart. Each leaves an error code and its vector on the stack, and jumps to trap_common. */
#include "arch/segments.h"

/* The CPU pushes a code for #DF, #TS, #NP, #SS, #GP, #PF, #AC, #CP, #VC and #SX. */
#define VECTORS_WITH_ERROR_CODE 0x60227D00

    .globl trap_stubs
    .balign TRAP_STUB_BYTES
trap_stubs:
    .set vector, 0
    .rept 33
    .balign TRAP_STUB_BYTES
    .if ((VECTORS_WITH_ERROR_CODE >> vector) & 1) == 0
    push $0
    .endif
    push $vector
    jmp trap_common
    .set vector, vector + 1
    .endr
