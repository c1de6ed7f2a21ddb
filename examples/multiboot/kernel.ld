ENTRY(start)
PHDRS { text PT_LOAD; data PT_LOAD; }
SECTIONS {
    . = 1M;
    .text : { KEEP(*(.multiboot)) *(.text*) *(.rodata*) } :text
    .data ALIGN(4K) : { *(.data*) *(.bss*) } :data
    kernel_end = ALIGN(4K);
}
