#include <stdlib.h>

#include "elf_image.h"
#include "expect.h"
#include "little_endian.h"
#include "sample_elf.h"

/* Every test runs once for each architecture. */
#define ELF_TEST(name) TEST_EACH(name, 2)
#define SAMPLE sample_elf_default((loader_architecture)row)
#define ADDRESS 0x1234000

static uint8_t file[SAMPLE_BYTES];
static uint8_t memory[0x20000];
static uint32_t relocations[8];
static elf_image image;
static boot_kernel kernel = {.address = ADDRESS};
static loader_failure failure;

static bool load(const sample_elf *sample)
{
    sample_elf_write(sample, file);
    memset(memory, 0xcc, sizeof(memory));
    return elf_inspect(file, sizeof(file), sample->architecture, &image, &failure) &&
           elf_load(&image, memory, relocations, &kernel, &failure);
}

static void expect_refused(const sample_elf *sample, const char *cause)
{
    ck_assert_msg(!load(sample), "accepted, despite '%s'", cause);
    EXPECT_MESSAGE(failure, cause);
}

static void expect_bytes(size_t start, size_t end, uint8_t value)
{
    for (size_t offset = start; offset < end; offset++) {
        REQUIRE(memory[offset] == value);
    }
}

ELF_TEST(segments_and_entry_are_described)
{
    sample_elf sample = SAMPLE;
    ck_assert(load(&sample));
    const boot_segment expected[] = {{0, 0x1000, BOOT_SEGMENT_READ | BOOT_SEGMENT_EXECUTE},
                                     {0x1000, 0x2100, BOOT_SEGMENT_READ | BOOT_SEGMENT_WRITE}};
    ck_assert_uint_eq(kernel.segment_count, 2);
    ck_assert_mem_eq(kernel.segments, expected, sizeof(expected));
    ck_assert_uint_eq(kernel.size_bytes, 0x4000);
    ck_assert_uint_eq(image.entry_offset, 0xe00);
    expect_bytes(0xe00, 0x1000, SAMPLE_TEXT_BYTE);
}

ELF_TEST(bss_is_zeroed_to_the_end_of_the_image_and_no_further)
{
    sample_elf sample = SAMPLE;
    sample.dynamic[0].d_tag = DT_NULL;
    sample.relocations[0].r_offset = sample.relocations[1].r_offset = 0;
    ck_assert(load(&sample));
    expect_bytes(0x1000, 0x1010, SAMPLE_DATA_BYTE);
    expect_bytes(0x1010, 0x4000, 0);
    expect_bytes(0x4000, sizeof(memory), 0xcc);
}

ELF_TEST(bss_that_ends_on_a_page_boundary_leaves_the_next_segment_intact)
{
    sample_elf sample = SAMPLE;
    sample.segments[1].p_memsz = 0x2000;
    sample.segments[3] = (Elf64_Phdr){PT_LOAD, PF_R, 0x1800, 0x3000, 0, 0x1000, 0x1000, 0};
    ck_assert(load(&sample));
    expect_bytes(0x1010, 0x3000, 0);
    expect_bytes(0x3000, 0x4000, SAMPLE_DATA_BYTE);
    expect_bytes(0x4000, sizeof(memory), 0xcc);
}

ELF_TEST(relocations_are_applied_and_passed_on)
{
    sample_elf sample = SAMPLE;
    size_t word_bytes = row == LOADER_X86_64 ? 8 : 4;
    ck_assert(load(&sample));
    ck_assert_uint_eq(little_endian_load(memory + 0x1000, word_bytes), ADDRESS + 0xe10);
    ck_assert_uint_eq(little_endian_load(memory + 0x1008, word_bytes), ADDRESS + 0x1040);
    expect_bytes(0x1000 + word_bytes, 0x1008, SAMPLE_DATA_BYTE);
    ck_assert_uint_eq(image.max_relocations, 3);
    ck_assert_uint_eq(kernel.relocation_count, 2);
    ck_assert(relocations[0] == 0x1000 && relocations[1] == 0x1008);
}

ELF_TEST(other_relocations_are_refused_by_name)
{
    bool wide = row == LOADER_X86_64;
    sample_elf sample = SAMPLE;
    sample.relocations[1].r_info = wide ? R_X86_64_IRELATIVE : R_386_IRELATIVE;
    expect_refused(&sample, wide ? "R_X86_64_IRELATIVE" : "R_386_IRELATIVE");
    sample.relocations[1].r_info = 200;
    expect_refused(&sample, "relocation of type 200");
    sample.relocations[1].r_info = 3;
    expect_refused(&sample, "relocation of type 3");
    sample.relocations[1].r_info =
        wide ? ELF64_R_INFO(5, R_X86_64_JUMP_SLOT) : ELF32_R_INFO(5, R_386_JMP_SLOT);
    sample.dynamic[0].d_tag = DT_JMPREL;
    sample.dynamic[1].d_tag = DT_PLTRELSZ;
    expect_refused(&sample, "_JUMP_SLOT");
}

ELF_TEST(relocations_stay_inside_the_image)
{
    sample_elf sample = SAMPLE;
    sample.relocations[0].r_offset = row == LOADER_X86_64 ? 0x3ff8 : 0x3ffc;
    ck_assert(load(&sample));
    sample.relocations[0].r_offset++;
    expect_refused(&sample, "outside the image");
    sample.relocations[0].r_offset = UINT64_MAX - 1;
    expect_refused(&sample, "outside the image");
    sample = SAMPLE;
    sample.dynamic[0].d_un.d_val = 0x30f8;
    expect_refused(&sample, "relocation table is damaged");
    sample = SAMPLE;
    sample.dynamic[1].d_un.d_val--;
    expect_refused(&sample, "relocation table is damaged");
}

ELF_TEST(what_needs_a_dynamic_linker_is_refused)
{
    sample_elf sample = SAMPLE;
    sample.dynamic[2].d_tag = DT_NEEDED;
    expect_refused(&sample, "shared library");
    sample.dynamic[2].d_tag = 36; /* DT_RELR */
    expect_refused(&sample, "unsupported relocation table");
    sample.dynamic[2].d_tag = row == LOADER_X86_64 ? DT_REL : DT_RELA;
    expect_refused(&sample, "unsupported relocation table");
}

ELF_TEST(a_file_cut_anywhere_is_truncated)
{
    sample_elf sample = SAMPLE;
    sample_elf_write(&sample, file);
    for (size_t size_bytes = 0; size_bytes < sizeof(file); size_bytes++) {
        uint8_t *cut = malloc(size_bytes + !size_bytes); /* exact, for the sanitizers */
        memcpy(cut, file, size_bytes);
        REQUIRE(!elf_inspect(cut, size_bytes, sample.architecture, &image, &failure));
        REQUIRE(strstr(failure.message, "truncated"));
        free(cut);
    }
    for (size_t segment = 0; segment < 3; segment++) {
        sample = SAMPLE;
        sample.segments[segment].p_offset = UINT64_MAX - 4;
        expect_refused(&sample, "truncated");
    }
}

ELF_TEST(other_kinds_of_file_are_named)
{
    sample_elf sample = SAMPLE;
    sample_elf_write(&sample, file);
    ck_assert(!elf_inspect(file, sizeof(file), (loader_architecture)!row, &image, &failure));
    EXPECT_MESSAGE(failure, row == LOADER_X86_64
                                ? "64-bit file for ELF machine 62, not one for i386"
                                : "32-bit file for ELF machine 3, not one for x86_64");
    sample.header.e_machine = EM_AARCH64;
    expect_refused(&sample, "wrong architecture");
    sample = SAMPLE;
    sample.header.e_ident[EI_DATA] = ELFDATA2MSB;
    expect_refused(&sample, "wrong architecture");
    sample = SAMPLE;
    sample.header.e_type = ET_EXEC;
    expect_refused(&sample, "not position-independent");
    sample.header.e_ident[EI_MAG3] = 'G';
    expect_refused(&sample, "not an ELF file");
}

ELF_TEST(impossible_segments_are_refused)
{
    sample_elf sample = SAMPLE;
    sample.segments[1].p_vaddr = 0xfff;
    expect_refused(&sample, "overlapping segments: one starts at 0xfff");
    sample.segments[1].p_vaddr = UINT64_MAX - 0xfff;
    expect_refused(&sample, "ends above 256 MiB");
    sample = SAMPLE;
    sample.segments[1].p_memsz = 0xf;
    expect_refused(&sample, "larger in the file");
    sample = SAMPLE;
    sample.header.e_phentsize--;
    expect_refused(&sample, "program headers are too small");
    sample = SAMPLE;
    sample.header.e_entry = 0x1000;
    expect_refused(&sample, "entry point");
}

ELF_TEST(sixteen_segments_load_and_an_empty_one_does_not_count)
{
    sample_elf sample = SAMPLE;
    for (size_t index = 3; index < 17; index++) {
        sample.segments[index] = (Elf64_Phdr){PT_LOAD, PF_R, 0, 0x1000 * (index + 1), 0, 0, 1, 0};
    }
    sample.segments[17] = (Elf64_Phdr){.p_type = PT_LOAD};
    ck_assert(load(&sample));
    ck_assert_uint_eq(kernel.segment_count, 16);
    sample.segments[17] = (Elf64_Phdr){PT_LOAD, PF_R, 0, 0x1f000, 0, 0, 1, 0};
    expect_refused(&sample, "more than 16 segments");
}
