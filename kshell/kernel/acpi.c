/* Offsets are from the ACPI specification, "ACPI Software Programming Model". */
#include "kernel/acpi.h"

#include <memkit/base/bits.h>

#include "arch/ports.h"
#include "kernel/boot.h"
#include "kernel/tables.h"

enum {
    RSDP_REVISION = 15,
    RSDP_RSDT = 16,
    RSDP_XSDT = 24,
    RSDP_BYTES = 36
};
enum {
    HEADER_LENGTH = 4,
    HEADER_BYTES = 36
};
enum {
    FADT_DSDT = 40,
    FADT_CONTROL_A = 64,
    FADT_CONTROL_B = 68,
    FADT_TIMER = 76
};
enum {
    FADT_WIDE_DSDT = 140
};
enum {
    MADT_ENTRIES = 44,
    MADT_APIC = 0,
    MADT_X2APIC = 9,
    MADT_ENABLED = 1
};
enum {
    AML_BYTE_PREFIX = 0x0A,
    AML_PACKAGE = 0x12
};
enum {
    SLEEP_TYPE_SHIFT = 10,
    SLEEP_TYPE_MASK = 7,
    SLEEP_ENABLE = 0x2000
};

typedef struct table {
    const uint8_t *bytes;
    size_t size_bytes; /* 0 for a table that is missing */
} table;

static table fadt;
static table madt;
static table dsdt;

/* A little-endian number. What lies past the end reads as 0. */
static uint64_t field(table from, size_t offset, size_t size_bytes)
{
    uint64_t value = 0;
    if (offset + size_bytes <= from.size_bytes) {
        mk_memcpy(&value, from.bytes + offset, size_bytes);
    }
    return value;
}

static table map(mk_paddr address, size_t size_bytes)
{
    const uint8_t *bytes = address ? tables_map_device(address, size_bytes, DEVICE_CACHED) : NULL;
    return (table){bytes, bytes ? size_bytes : 0};
}

static bool matches(table from, size_t offset, const char *name)
{
    return offset + 4 <= from.size_bytes && mk_memcmp(from.bytes + offset, name, 4) == 0;
}

static table map_whole(mk_paddr address, table header)
{
    return map(address, (size_t)field(header, HEADER_LENGTH, 4));
}

static table map_table(mk_paddr address)
{
    return map_whole(address, map(address, HEADER_BYTES));
}

void acpi_start(void)
{
    table rsdp = map(boot_get_info()->acpi_root, RSDP_BYTES);
    mk_paddr xsdt = field(rsdp, RSDP_REVISION, 1) >= 2 ? field(rsdp, RSDP_XSDT, 8) : 0;
    table root = map_table(xsdt ? xsdt : field(rsdp, RSDP_RSDT, 4));
    size_t entry_bytes = xsdt ? 8 : 4;
    for (size_t offset = HEADER_BYTES; offset < root.size_bytes; offset += entry_bytes) {
        mk_paddr address = field(root, offset, entry_bytes);
        table header = map(address, HEADER_BYTES);
        if (matches(header, 0, "FACP")) {
            fadt = map_whole(address, header);
        } else if (matches(header, 0, "APIC")) {
            madt = map_whole(address, header);
        }
    }
    mk_paddr wide_dsdt = field(fadt, FADT_WIDE_DSDT, 8);
    dsdt = map_table(wide_dsdt ? wide_dsdt : field(fadt, FADT_DSDT, 4));
}

bool acpi_next_cpu(size_t *cursor, uint32_t *apic_id)
{
    for (;;) {
        size_t entry = MADT_ENTRIES + *cursor;
        size_t size_bytes = (size_t)field(madt, entry + 1, 1);
        if (size_bytes == 0) {
            return false;
        }
        *cursor += size_bytes;
        uint64_t type = field(madt, entry, 1);
        if (type == MADT_APIC && field(madt, entry + 4, 4) & MADT_ENABLED) {
            *apic_id = (uint32_t)field(madt, entry + 3, 1);
            return true;
        }
        if (type == MADT_X2APIC && field(madt, entry + 8, 4) & MADT_ENABLED) {
            *apic_id = (uint32_t)field(madt, entry + 4, 4);
            return true;
        }
    }
}

uint16_t acpi_timer_port(void)
{
    return (uint16_t)field(fadt, FADT_TIMER, 2);
}

/* Takes one number of the S5 package, and sends it to a control register if there is one. The
 * numbers 0 and 1 are opcodes with those values. */
static size_t enter_sleep_state(size_t offset, size_t control_field)
{
    offset += field(dsdt, offset, 1) == AML_BYTE_PREFIX;
    unsigned type = field(dsdt, offset, 1) & SLEEP_TYPE_MASK;
    uint16_t port = (uint16_t)field(fadt, control_field, 2);
    if (port != 0) {
        unsigned others = port_read16(port) & ~((unsigned)SLEEP_TYPE_MASK << SLEEP_TYPE_SHIFT);
        port_write16(port, (uint16_t)(others | type << SLEEP_TYPE_SHIFT | SLEEP_ENABLE));
    }
    return offset + 1;
}

/* Firmware declares _S5_ as a package of constants, which can be read with no AML interpreter:
 *
 *     "_S5_" | AML_PACKAGE | length, of 1 to 4 bytes | count | type for A | type for B */
bool acpi_power_off(void)
{
    for (size_t offset = HEADER_BYTES; offset < dsdt.size_bytes; offset++) {
        if (matches(dsdt, offset, "_S5_") && field(dsdt, offset + 4, 1) == AML_PACKAGE) {
            size_t length_bytes = 1 + (size_t)(field(dsdt, offset + 5, 1) >> 6);
            size_t first_type = offset + 5 + length_bytes + 1;
            enter_sleep_state(enter_sleep_state(first_type, FADT_CONTROL_A), FADT_CONTROL_B);
            return true;
        }
    }
    return false;
}
