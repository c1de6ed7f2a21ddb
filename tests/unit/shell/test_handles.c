/* Handles, addresses, and the libraries' reports. */
#include <memkit/base/bits.h>

#include "drive.h"
#include "shell/handles.h"

#define TWO_HANDLES "take 0x1000 1K; take 0x2000 16; drop %1; "

static const char *const addresses[][2] = {
    {TWO_HANDLES "where %1", "\n0x1000\n"},
    {TWO_HANDLES "where %2+16", "\n0x2010\n"},
    {TWO_HANDLES "where %2-0x1", "\n0x1fff\n"},
    {TWO_HANDLES "where %-1+4K", "\n0x3000\n"},
    {TWO_HANDLES "where %-2-4096", "\n0x0\n"},
    {TWO_HANDLES "where 1M+1", "\n0x100001\n"},
    {TWO_HANDLES "where %3", "error: no handle %3: they run from %1 to %2\n"},
    {TWO_HANDLES "where %0", "error: no handle %0:"},
    {TWO_HANDLES "where %-3", "error: no handle %-3:"},
    {TWO_HANDLES "where %4294967297", "error: no handle %4294967297:"},
    {TWO_HANDLES "where %", "error: '%' is not a handle"},
    {TWO_HANDLES "where %1x", "error: '%1x' is not a handle"},
    {TWO_HANDLES "where %1+", "error: offset '' is not a number\n"},
    {TWO_HANDLES "where %1-4097", "beyond the end of the address space\n"},
    {TWO_HANDLES "where %1+0xffffffffffffffff", "beyond the end of the address space\n"},
    {"where %1", "error: no handle %1: nothing has been allocated yet\n"},
    {"where -1", "error: address '-1' is not a number\n"},
    {"where \"\"", "error: address '' is not a number\n"},
};

TEST_EACH(an_address_is_read_or_refused, MK_COUNT_OF(addresses))
{
    ck_assert_int_eq(run(addresses[row][0]), addresses[row][1][0] == '\n');
    ASSERT_SHOWN(addresses[row][1]);
}

TEST(a_number_is_never_given_twice)
{
    ck_assert(run("take 0x10 8; drop %1; take 0x10 8"));
    ASSERT_SHOWN("\n%1 = 0x10  8\n");
    ASSERT_SHOWN("\n%2 = 0x10  8\n");
    ck_assert_uint_eq(shell_latest_handle_at(0x10)->number, 2);
    ck_assert_uint_eq(shell_live_handle_around(0x17)->number, 2);
    ck_assert_ptr_null(shell_live_handle_around(0x18));
    ck_assert_ptr_null(shell_live_handle_around(0xF));
}

TEST(a_full_table_forgets_only_the_oldest_freed_handles)
{
    ck_assert(run(""));
    for (uintptr_t number = 1; number <= SHELL_HANDLE_LIMIT; number++) {
        REQUIRE(shell_reserve_handle());
        shell_add_handle(NULL, number * 16, 16);
        kprintf("\n");
    }
    ck_assert(!shell_reserve_handle());
    ASSERT_SHOWN("too many handles");

    shell_handle_at(9)->live = false;
    shell_handle_at(19)->live = false;
    ck_assert(shell_reserve_handle());
    ck_assert_uint_eq(shell_add_handle(NULL, 0, 1)->number, SHELL_HANDLE_LIMIT + 1);
    uintptr_t address = 0;
    ck_assert(!shell_parse_address("%10", &address));
    ASSERT_SHOWN("handle %10 was freed long ago");
    ck_assert(shell_parse_address("%20", &address) && address == 20 * 16);
    ck_assert(shell_parse_address("%11", &address) && address == 11 * 16);
    ck_assert(shell_parse_address("%-2", &address) && address == SHELL_HANDLE_LIMIT * 16);
}

TEST(a_report_is_one_error_line)
{
    ck_assert(run(""));
    shell_report_fault(
        &(mk_fault){.kind = MK_FAULT_DOUBLE_FREE, .allocator = "slub", .address = 0x1080});
    ASSERT_SCREEN("error: double free of 0x1080 (slub)\n");
}

TEST(a_report_from_the_guard_has_details)
{
    ck_assert(run("take 0x1080 100"));
    shell_report_fault(&(mk_fault){MK_FAULT_UNDERRUN, "guard", 0x1080, 100, -1,
                                   fake_commands[1].command, (void *)0x4000});
    ASSERT_SHOWN("\nerror: underrun of 0x1080 (guard)\n"
                 "  %1 has 100 bytes, and was allocated by 'take' and freed at 0x4000\n"
                 "  the first damaged byte is at offset -1\n");
}
