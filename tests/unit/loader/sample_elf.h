/* Small kernel files, written with the system's <elf.h> so as to check the loader's own offsets. */
#ifndef TESTS_SAMPLE_ELF_H
#define TESTS_SAMPLE_ELF_H

#include <elf.h>
#include <stddef.h>

#include "architecture.h"

#define SAMPLE_BYTES 0x3000
#define SAMPLE_TEXT_BYTE 0x90
#define SAMPLE_DATA_BYTE 0xda

/* In the 64-bit form, whichever class is written. A list ends at its first row of zeros. */
typedef struct sample_elf {
    loader_architecture architecture;
    Elf64_Ehdr header;
    Elf64_Phdr segments[20];
    Elf64_Dyn dynamic[8];
    Elf64_Rela relocations[4];
} sample_elf;

/* Text fills [0, 0x1000) and has the entry at 0xe00. Data at 0x1000 has 0x10 bytes in the file and
 * 0x2100 in memory. Relocations make its words at 0 and 8 point at 0xe10 and 0x1040. */
sample_elf sample_elf_default(loader_architecture architecture);

void sample_elf_write(const sample_elf *sample, uint8_t file[SAMPLE_BYTES]);

#endif
