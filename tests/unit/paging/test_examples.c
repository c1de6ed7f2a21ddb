/* The worked example, and faults that other page-table code has shipped. */
#include <string.h>

#include "fixture.h"

TEST(an_address_is_a_directory_index_a_table_index_and_an_offset)
{
    mk_table_entry entries[MK_PAGING_MAX_LEVELS];
    size_t count = 0;
    start(MK_PAGING_32BIT);
    ASSERT_OK(mk_paging_map(paging, 0xC0101000, 0x5000, PAGE, MK_PAGE_WRITE));
    ASSERT_OK(mk_paging_walk(paging, 0xC0101234, entries, &count));
    ck_assert_uint_eq(count, 2);
    ck_assert_str_eq(entries[0].table_name, "PD");
    ck_assert_uint_eq(entries[0].index, 768);
    ck_assert_str_eq(entries[1].table_name, "PT");
    ck_assert_uint_eq(entries[1].index, 257);
    ck_assert_uint_eq(entries[1].value, 0x5003);
    ck_assert_uint_eq(mapping_at(0xC0101234).physical, 0x5234);
    stop();
}

TEST(only_the_first_mapping_in_a_slot_takes_a_table)
{
    start(MK_PAGING_32BIT);
    ASSERT_OK(mk_paging_map(paging, 0xC0000000, 0, PAGE, 0));
    ck_assert_uint_eq(held_pages(), 1);
    ASSERT_OK(mk_paging_map(paging, 0xC03FF000, 0, PAGE, 0));
    ck_assert_uint_eq(held_pages(), 1);
    stop();
}

TEST_EACH(a_frame_mapped_twice_survives_one_unmap_and_is_freed_by_the_other, MODE_COUNT)
{
    start(row);
    mk_paddr frame = machine_take_frame(&machine);
    ASSERT_OK(mk_space_map(space, HERE, frame, PAGE, MK_PAGE_WRITE));
    ASSERT_OK(mk_space_map(space, HERE + PAGE, frame, PAGE, 0));
    ck_assert_uint_eq(mk_frames_references(machine.frames, frame), 2);
    store(0, HERE, 42);
    ASSERT_OK(mk_space_unmap(space, HERE, PAGE));
    ck_assert_uint_eq(mk_frames_references(machine.frames, frame + 5), 1);
    ck_assert_uint_eq(load(0, HERE + PAGE), 42);
    ASSERT_OK(mk_space_unmap(space, HERE + PAGE, PAGE));
    ck_assert_uint_eq(mk_frames_references(machine.frames, frame), 0);
    ck_assert_uint_eq(held_pages(), 0);
    stop();
}

static mk_page_flags data_rights(mk_vaddr address)
{
    ck_assert_uint_eq(cpu_translate(cpu, address).flags, mapping_at(address).flags);
    return mapping_at(address).flags & ~MK_PAGE_EXECUTE;
}

TEST_EACH(upper_levels_withhold_no_rights_from_a_later_mapping, MODE_COUNT)
{
    start(row);
    ASSERT_OK(mk_paging_map(paging, 0x400000, 0, PAGE, 0));
    ck_assert(!(read_entry(0x400000, 2) & MK_ENTRY_USER));
    ASSERT_OK(mk_paging_map(paging, 0x401000, 0, PAGE, MK_PAGE_USER | MK_PAGE_WRITE));
    ck_assert_uint_eq(data_rights(0x400000), 0);
    ck_assert_uint_eq(data_rights(0x401000), MK_PAGE_USER | MK_PAGE_WRITE);
    ck_assert_uint_eq(cpu->last_flush.address, 0x401000);
    stop();
}

TEST_EACH(upper_levels_withhold_no_rights_after_protect_widens_a_page, MODE_COUNT)
{
    start(row);
    ASSERT_OK(mk_paging_map(paging, 0x400000, 0, 2 * PAGE, 0));
    ASSERT_OK(mk_paging_protect(paging, 0x401000, PAGE, MK_PAGE_RIGHTS));
    ck_assert_uint_eq(data_rights(0x400000), 0);
    ck_assert_uint_eq(cpu_translate(cpu, 0x401000).flags, MK_PAGE_RIGHTS);
    stop();
}

TEST_EACH(pat_in_a_large_page_is_not_an_address_bit, MODE_COUNT)
{
    start(row);
    write_entry(0x40000000, 2, 0x801083);
    ck_assert_uint_eq(mapping_at(0x40000234).physical, 0x800234);
    ck_assert(mapping_at(0x40000234).flags & MK_PAGE_PAT);
    ASSERT_OK(mk_paging_unmap(paging, 0x40005000, PAGE));
    ck_assert_uint_eq(read_entry(0x40000000, 1), 0x800083);
    ck_assert_uint_eq(read_entry(0x40001000, 1), 0x801083);
    ck_assert_uint_eq(read_entry(0x401FF000, 1), 0x9FF083);
    stop();
}

static const struct {
    mk_paging_mode mode;
    mk_status refusal;
    mk_vaddr address;
} ends[] = {
    {MK_PAGING_32BIT, MK_OUT_OF_RANGE, 0xFFFFE000},
    {MK_PAGING_PAE, MK_OUT_OF_RANGE, 0xFFFFE000},
    {MK_PAGING_4LEVEL, MK_OUT_OF_RANGE, 0xFFFFFFFFFFFFE000},
    {MK_PAGING_5LEVEL, MK_OUT_OF_RANGE, 0xFFFFFFFFFFFFE000},
    {MK_PAGING_4LEVEL, MK_NOT_CANONICAL, 0x7FFFFFFFE000},
    {MK_PAGING_5LEVEL, MK_NOT_CANONICAL, 0xFFFFFFFFFFE000},
};

TEST_EACH(two_pages_fit_at_an_end_of_the_address_space_and_three_do_not, 6)
{
    mk_vaddr address = ends[row].address;
    start((int)ends[row].mode);
    ck_assert_int_eq(mk_paging_map(paging, address, 0, 3 * PAGE, 0), ends[row].refusal);
    ck_assert_uint_eq(held_pages(), 0);
    ASSERT_OK(mk_paging_map(paging, address, 0, 2 * PAGE, 0));
    listing all = list_runs(0, UINT64_MAX, 0);
    ck_assert_uint_eq(all.count, 1);
    ck_assert_uint_eq(all.runs[0].address, address);
    ck_assert_uint_eq(all.runs[0].size_bytes, 2 * PAGE);
    ck_assert_int_eq(mk_paging_protect(paging, address, 3 * PAGE, 0), ends[row].refusal);
    ck_assert_int_eq(mk_paging_unmap(paging, address, 3 * PAGE), ends[row].refusal);
    ASSERT_OK(mk_paging_unmap(paging, address, 2 * PAGE));
    ck_assert_uint_eq(held_pages(), 0);
    stop();
}

/* Hands out the addresses of a script, and gives each the next page of an array. */
typedef struct scripted_source {
    mk_paddr addresses[3];
    size_t held;
    uint64_t pages[3][512];
} scripted_source;

static mk_status get_scripted(void *context, size_t page_count, mk_paddr *address)
{
    scripted_source *source = context;
    *address = source->addresses[source->held];
    source->held += page_count;
    return MK_OK;
}

static void put_scripted(void *context, mk_paddr address, size_t page_count)
{
    (void)address;
    ((scripted_source *)context)->held -= page_count;
}

static void *reach_scripted(void *context, mk_paddr table)
{
    scripted_source *source = context;
    return source->pages[(table == source->addresses[1]) + 2 * (table == source->addresses[2])];
}

static mk_status start_scripted(scripted_source *source, mk_paging_mode mode)
{
    static char metadata[512];
    mk_paging_config config = {.mode = mode,
                               .source = {get_scripted, put_scripted, source, 0},
                               .to_virtual = reach_scripted,
                               .context = source};
    memset(source->pages, 0xCC, sizeof source->pages);
    return mk_paging_init(metadata, sizeof metadata, &config, &paging);
}

TEST(pae_addresses_are_neither_sign_extended_nor_cut_to_32_bits)
{
    static scripted_source source = {.addresses = {0, 0x80000000, 0x200000000}};
    ASSERT_OK(start_scripted(&source, MK_PAGING_PAE));
    ASSERT_OK(mk_paging_map(paging, 0x80000000, 0x123456000, PAGE, MK_PAGE_RIGHTS));
    ck_assert_uint_eq(mk_paging_root(paging), 0);
    ck_assert_uint_eq(source.pages[0][2], 0x0000000080000001);
    ck_assert_uint_eq(source.pages[1][0], 0x0000000200000007);
    ck_assert_uint_eq(mapping_at(0x80000234).physical, 0x123456234);
    ASSERT_OK(mk_paging_unmap(paging, 0x80000000, PAGE));
    ck_assert_uint_eq(source.held, 1);
}

TEST(a_table_that_the_mode_cannot_reach_is_given_back)
{
    static scripted_source high_root = {.addresses = {4 * GIGA, 1, 2}};
    static scripted_source high_table = {.addresses = {0, 4 * GIGA, 2}};
    ck_assert_int_eq(start_scripted(&high_root, MK_PAGING_PAE), MK_TOO_WIDE);
    ck_assert_uint_eq(high_root.held, 0);
    ASSERT_OK(start_scripted(&high_table, MK_PAGING_32BIT));
    ck_assert_int_eq(mk_paging_map(paging, 0, 0, PAGE, 0), MK_TOO_WIDE);
    ck_assert_uint_eq(high_table.held, 1);
}
