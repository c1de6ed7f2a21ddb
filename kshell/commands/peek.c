/* peek, poke and dump. Each makes real accesses, so it is the CPU that decides what faults. */
#include <memkit/base/bits.h>

#include "commands/user_space.h"
#include "shell/command.h"

#define BYTES_PER_LINE 16
#define MOST_DUMP_BYTES (1U << 20)

static bool parse_start(const char *word, size_t size_bytes, uintptr_t *address)
{
    return shell_parse_address(word, address) &&
           (size_bytes - 1 <= UINTPTR_MAX - *address ||
            shell_error("the range from %s wraps round the end of the address space", word));
}

static void run_peek(shell_arguments *arguments)
{
    uintptr_t address = 0;
    uint32_t value = 0;
    probe_fault fault;
    if (!parse_start(arguments->words[0], sizeof value, &address)) {
        return;
    }
    if (probe_read32(address, &value, &fault)) {
        kprintf("0x%llx: 0x%x\n", (unsigned long long)address, (unsigned)value);
    } else {
        user_space_report_fault(&fault);
    }
}

const shell_command peek_command = {
    .name = "peek",
    .usage = "ADDR",
    .summary = "read 32 bits",
    .details = "A page fault is decoded, and the shell goes on.",
    .example = "alloc 100; poke %1 0xcafe; peek %1",
    .least_arguments = 1,
    .most_arguments = 1,
    .run = run_peek,
};

static void run_poke(shell_arguments *arguments)
{
    uintptr_t address = 0;
    uint64_t value = 0;
    probe_fault fault;
    if (!parse_start(arguments->words[0], sizeof(uint32_t), &address) ||
        !shell_parse_number(arguments->words[1], "value", &value)) {
        return;
    }
    if (value > UINT32_MAX) {
        shell_error("value %s does not fit in 32 bits", arguments->words[1]);
    } else if (may_poke(address) && !probe_write32(address, (uint32_t)value, &fault)) {
        user_space_report_fault(&fault);
    }
}

const shell_command poke_command = {
    .name = "poke",
    .usage = "ADDR VALUE",
    .summary = "write 32 bits",
    .details = "It writes to your own blocks and mappings, to free pages and to the screen;\n"
               "under --guard, also to red zones and freed blocks. What the kernel needs is\n"
               "refused, through whichever mapping. A page fault is decoded.",
    .example = "alloc 100; poke %1+4 0xcafe; dump %1 16",
    .least_arguments = 2,
    .most_arguments = 2,
    .run = run_poke,
};

static void print_line(uintptr_t address, const uint8_t *bytes, size_t count)
{
    kprintf("0x%llx:", (unsigned long long)address);
    for (size_t index = 0; index < count; index++) {
        kprintf(" %02x", bytes[index]);
    }
    kprintf("%*s", (int)(3 * (BYTES_PER_LINE - count) + 2), "");
    for (size_t index = 0; index < count; index++) {
        kprintf("%c", bytes[index] >= ' ' && bytes[index] <= '~' ? bytes[index] : '.');
    }
    kprintf("\n");
}

static bool dump_line(uintptr_t address, size_t wanted)
{
    uint8_t bytes[BYTES_PER_LINE];
    probe_fault fault;
    size_t count = 0;
    while (count < wanted && probe_read8(address + count, &bytes[count], &fault)) {
        count++;
    }
    if (count != 0) {
        print_line(address, bytes, count);
    }
    if (count != wanted) {
        user_space_report_fault(&fault);
    }
    return count == wanted;
}

static void run_dump(shell_arguments *arguments)
{
    uintptr_t address = 0;
    size_t size_bytes = 0;
    if (!shell_parse_size(arguments->words[1], "size", &size_bytes)) {
        return;
    }
    if (size_bytes == 0 || size_bytes > MOST_DUMP_BYTES) {
        shell_error("the size must be from 1 byte to 1M");
        return;
    }
    bool going = parse_start(arguments->words[0], size_bytes, &address);
    for (size_t done = 0; going && done < size_bytes; done += BYTES_PER_LINE) {
        going = dump_line(address + done, MK_MIN(size_bytes - done, BYTES_PER_LINE)) &&
                !shell_interrupted();
    }
}

const shell_command dump_command = {
    .name = "dump",
    .usage = "ADDR SIZE",
    .summary = "show memory as bytes and as text",
    .details = "It shows up to 1M, and stops at the first byte that faults.",
    .example = "alloc 32; poke %1 0x216968; dump %1 32",
    .least_arguments = 2,
    .most_arguments = 2,
    .run = run_dump,
};
