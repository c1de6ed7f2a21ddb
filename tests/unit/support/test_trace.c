#include <stdlib.h>
#include <string.h>

#include "format.h"
#include "harness.h"
#include "test_source.h"
#include "trace.h"

static test_source memory;
static trace_environment environment;

static void start(size_t page_count)
{
    test_source_init(&memory, page_count);
    memory.max_run = PAGED_CHUNK_PAGES;
    environment = (trace_environment){.memory = memory.source};
}

static void finish(void)
{
    ck_assert_uint_eq(memory.held_pages, 0);
    test_source_destroy(&memory);
}

static size_t describe(char *text, size_t capacity, trace_operation operation)
{
    unsigned kind = MK_MIN(trace_kind_of(operation), TRACE_ALIGNED);
    size_t length = format_buffer(text, capacity, " %c%zu:%td", "fazrem"[kind],
                                  trace_slot_of(operation), (ptrdiff_t)trace_size_of(operation));
    return kind != TRACE_ALIGNED ? length
                                 : length + format_buffer(text + length, capacity - length, "/%zu",
                                                          trace_alignment_of(operation));
}

/* "FORMAT bytes|pages PEAK:" and each operation as KIND SLOT:SIZE[/ALIGNMENT]; or "LINE: CAUSE". */
static const char *read_text(const char *text, bool page_events)
{
    static char result[512];
    start(64);
    trace recorded;
    trace_error error;
    if (trace_read(text, strlen(text), page_events, &environment, &recorded, &error) != TRACE_OK) {
        format_buffer(result, sizeof result, "%zu: %s", error.line, error.cause);
    } else {
        size_t length =
            format_buffer(result, sizeof result, "%s %s %lld:", recorded.format_name,
                          recorded.of_pages ? "pages" : "bytes", (long long)recorded.peak_bytes);
        for (size_t index = 0; index < recorded.operation_count; index++) {
            length += describe(result + length, sizeof result - length, trace_at(&recorded, index));
        }
        trace_release(&recorded);
    }
    finish();
    return result;
}

typedef struct example {
    const char *text;
    const char *result;
} example;

#define EVENT "  init-1  [001] .....  3.746309: "

static const example good[] = {
    {"a 7 10\nz 9 20 @1\nr 7 30\nf 9\nm 9 5 64\nf 7",
     "native bytes 50: a0:10 z1:20 r0:30 f1:20 m1:5/64 f0:30"},
    {"# note: x\n\n\tA\t18446744073709551615  8\t@0 # at 1:00\r\nF 18446744073709551615#x",
     "native bytes 8: a0:8 f0:8"},
    {"a 1 0\nm 2 0 8\nr 1 4\nr 1 0\nf 1", "native bytes 4: e0:0 e1:0 r0:4 r0:0 f0:0"},
    {"p 1 2\np 2 0\nf 1", "native pages 8192: m0:8192/4096 e1:0 f0:8192"},
    {"p 1 1\na 2 1", "native bytes 4097: m0:4096/4096 a1:1"},
    {"a 1 8589934591\na 2 8589934592", "native bytes 17179869183: a0:8589934591 a1:-1"},
    {"a 1 18446744073709551615\na 2 2\nf 1", "native bytes -1: a0:-1 a1:2 f0:-1"},
    {"p 1 4503599627370496", "native pages -1: m0:-1/4096"},
    {"m 1 8 9223372036854775808", "native bytes 8: a0:-1"},

    {"= Start\n@ ./a + b:(f+1)[0x1] + 0x10 0x20\n+ 0x50 0\n@ [0x2] - 0x10\n= End",
     "mtrace bytes 32: a0:32 e1:0 f0:32"},
    {"+ 0x10 0x8\n< 0x10\n> 0x10 0x9\n< 0x10\n> 0x40 0xA\n- 0x10\n- 0x40",
     "mtrace bytes 10: a0:8 r0:9 r0:10 f0:10"},
    {"- 0x99\n+ (nil) 0x8\n< 0x99\n> 0x10 0x8\n! 0x10 0x999\n+ 0x10 0x4",
     "mtrace bytes 8: a0:8 f0:8 a0:4"},
    {"+ 0x10 0x1\n+ 0x20 0x2\n< 0x10\n> 0x20 0x3", "mtrace bytes 3: a0:1 a1:2 f1:2 r0:3"},

    {EVENT "kmalloc: call_site= ptr=ff10 bytes_req=24 gfp_flags=GFP_KERNEL|__GFP_ZERO\n" EVENT
           "kmem_cache_alloc_node: ptr=ff20 bytes_req=8 gfp_flags=__GFP_ZEROTAGS\n" EVENT
           "kmalloc_node: ptr=ff10 bytes_req=9 gfp_flags= node=1\n" EVENT
           "kmem_cache_free: ptr=ff20 name=\n",
     "ftrace bytes 32: z0:24 a1:8 f0:24 a0:9 f1:8"},
    {EVENT "kfree: ptr=0000000000000000\n" EVENT "kfree: ptr=          (null)\n" EVENT
           "kfree: ptr=ff99\n" EVENT "kmalloc: ptr=(nil) bytes_req=99\n" EVENT
           "tracing_mark_write: at 1: kmalloc: ptr=1 bytes_req=1\nCPU:0 [LOST 9 EVENTS]\n" EVENT
           "kfree_skb: ptr=oops\n" EVENT "kmalloc: ptr=ff10 bytes_req=1\n",
     "ftrace bytes 1: a0:1"},
    {"cpus=2\nsshd: a: b/0:1-<x>-9 [000] 1.5: kmalloc:   (f+0x1) ptr=0xff10 bytes_req=1\n"
     "a 12 [001] 2.0: kmem:kfree: ptr=0xff10\nkmalloc: ptr=ff20 bytes_req=2\n"
     "sh-9 0d..1. 12us : kfree: ptr=ff20",
     "ftrace bytes 2: a0:1 f0:1 a0:2 f0:2"},
    {EVENT "mm_page_alloc: page=f0 pfn=0x20 order=1\n" EVENT
           "mm_page_alloc: page=0000000000000000 pfn=0x0 order=9\n" EVENT
           "mm_page_free_batched: page=f0 pfn=32 order=0\n" EVENT
           "mm_page_alloc: page=f8 order=0\n" EVENT "mm_page_free: page=f0 pfn=32 order=1\n",
     "ftrace pages 12288: m0:8192/4096 m1:4096/4096 f0:8192"},
};

TEST_EACH(lines_become_operations_on_dense_slots, MK_COUNT_OF(good))
{
    ck_assert_str_eq(read_text(good[row].text, false), good[row].result);
}

static const example bad[] = {
    {"", "0: the trace has no operations"},
    {"# only\n\n", "0: the trace has no operations"},
    {"\nhello \033[2J\n", "2: not a trace: 'hello ?[2J' is no native or mtrace"},
    {"x 1 2\na 1 2", "1: unknown operation 'x'"},
    {"a 1 2\nalloc 2 2", "2: unknown operation 'alloc'"},
    {"a 1 @0", "1: the size is missing"},
    {"a 1 -5", "1: the size '-5' is not an unsigned decimal number"},
    {"a 0x1 5", "1: the id '0x1' is not"},
    {"a 18446744073709551616 5", "1: the id '18446744073709551616' does not fit in 64 bits"},
    {"a 1 5 6", "1: unexpected '6'"},
    {"a 1 5 @x", "1: the CPU 'x' is not"},
    {"m 1 5 48", "1: the alignment 48 is not a power of two"},
    {"m 1 5 0", "1: the alignment 0 is not"},
    {"a 1 5\r\n\r\nf 1\r\nf 1", "4: free of unknown id 1"},
    {"r 3 5", "1: resize of unknown id 3"},
    {"#\na 1 5\nz 1 5", "3: id 1 is allocated twice: it is still live from line 2"},
    {"p 1 1\nr 1 2", "2: id 1 is pages, which cannot be resized"},
    {"= Start\n@ a:[0x1] + 0x10", "2: the size is missing"},
    {"= Start\n@ a:[0x1", "2: '@ a:[0x1' has no mtrace operation"},
    {"- 0x10 0x8", "1: unexpected '0x8'"},
    {"+ zz 0x8", "1: the address 'zz' is not an unsigned hex number"},
    {"> 0x10 0x8", "1: a '>' line without"},
    {"< 0x10\n- 0x20", "2: expected the '>' line of the resize on line 1"},
    {"+ 0x10 0x8\n< 0x10\n\n", "2: the file ends before the '>' line"},
    {EVENT "kfree: ptr=(____ptrval____)",
     "1: the kernel hid its pointers as (____ptrval____): boot it with no_hash_pointers"},
    {EVENT "kmalloc: ptr=ff10 bytes_r", "1: the bytes_req is missing"},
    {EVENT "kfree: call_site=x", "1: the pointer is missing"},
    {EVENT "mm_page_alloc: page=f0 pfn=1 order=64", "1: the order 64 is above 63"},
};

TEST_EACH(bad_input_gives_its_line_and_cause, MK_COUNT_OF(bad))
{
    const char *result = read_text(bad[row].text, false);
    ck_assert_msg(strncmp(result, bad[row].result, strlen(bad[row].result)) == 0, "%s", result);
}

TEST(page_events_are_read_on_request)
{
    const char *both = EVENT "kmalloc: ptr=1 bytes_req=1\n" EVENT "mm_page_alloc: pfn=1 order=0";
    ck_assert_str_eq(read_text(both, false), "ftrace bytes 1: a0:1");
    ck_assert_str_eq(read_text(both, true), "ftrace pages 4096: m0:4096/4096");
    ck_assert_str_eq(read_text(EVENT "kmalloc: ptr=1 bytes_req=1", true),
                     "0: the trace has no mm_page_alloc events");
}

TEST(only_a_comment_may_pass_the_longest_line)
{
    static char text[TRACE_MAX_LINE_LENGTH + 2];
    format_buffer(text, sizeof text, "a 1%*s", (int)TRACE_MAX_LINE_LENGTH - 3, "8");
    ck_assert_str_eq(read_text(text, false), "native bytes 8: a0:8");
    text[TRACE_MAX_LINE_LENGTH] = '0';
    ck_assert_str_eq(read_text(text, false), "1: the line is longer than 16383 bytes");
    text[4] = '9';
    text[5] = '#';
    ck_assert_str_eq(read_text(text, false), "native bytes 9: a0:9");
}

/* Allocates `count` blocks whose ids differ only in their top bits, then frees them in order. */
static char *sparse_trace(size_t count, size_t *length)
{
    char *text = malloc(count * 64);
    *length = 0;
    for (size_t index = 0; index < 2 * count; index++) {
        unsigned long long id = (unsigned long long)(index % count) << 44;
        *length += format_buffer(text + *length, 32, index < count ? "a %llu 8\n" : "f %llu\n", id);
    }
    return text;
}

TEST(many_sparse_ids_take_little_memory_in_short_runs)
{
    size_t count = 150000;
    size_t length;
    char *text = sparse_trace(count, &length);
    start(count * (2 * 8 + 32) / MK_PAGE_SIZE + 32);
    trace recorded;
    trace_error error;
    ck_assert_int_eq(trace_read(text, length, false, &environment, &recorded, &error), TRACE_OK);
    ck_assert_uint_eq(recorded.slot_count, count);
    ck_assert_uint_eq(recorded.allocation_count, count);
    for (size_t index = 0; index < 2 * count; index++) {
        REQUIRE(trace_slot_of(trace_at(&recorded, index)) == index % count);
    }
    ck_assert_uint_le(memory.held_pages, 2 * count * 8 / MK_PAGE_SIZE + 8);
    trace_release(&recorded);
    finish();
    free(text);
}

static bool stop_at_once(void *context, size_t done, size_t total)
{
    (void)context;
    ck_assert(done != 0 && done < total);
    return false;
}

TEST(all_memory_comes_back_after_each_failure_and_after_a_stop)
{
    size_t length;
    char *text = sparse_trace(4200, &length);
    start(128);
    trace recorded;
    trace_error error;
    trace_status status;
    do {
        memory.get_calls = 0;
        memory.fail_call++;
        status = trace_read(text, length, false, &environment, &recorded, &error);
        REQUIRE(status == TRACE_OK || (status == TRACE_NO_MEMORY && memory.held_pages == 0));
    } while (status != TRACE_OK);
    ck_assert_uint_eq(memory.fail_call, memory.get_calls + 1);
    trace_release(&recorded);

    environment.progress = stop_at_once;
    memory.fail_call = 0;
    ck_assert_int_eq(trace_read(text, length, false, &environment, &recorded, &error),
                     TRACE_STOPPED);
    finish();
    free(text);
}
