/* Linux's kmem events, as tracefs, trace-cmd and perf print them:
 *
 *     TASK-PID [CPU] FLAGS TIMESTAMP: [kmem:]EVENT: NAME=VALUE ...
 *
 * The columns before the event vary with the tool and its options, and a task's name can hold
 * anything, so only the colon after the timestamp is relied on. */
#include "text.h"
#include "trace_builder.h"

typedef struct event {
    const char *name;
    bool allocates;
    bool of_pages;
} event;

/* The values that matter, each NULL if the line lacks it. */
typedef struct fields {
    const char *pointer, *frame, *size, *order, *flags;
} fields;

static const event *event_named(const char *word, const char **rest)
{
    static const event events[] = {
        {"kmalloc:", true, false},      {"kmem_cache_alloc:", true, false},
        {"kmalloc_node:", true, false}, {"kmem_cache_alloc_node:", true, false},
        {"kfree:", false, false},       {"kmem_cache_free:", false, false},
        {"mm_page_alloc:", true, true}, {"mm_page_free:", false, true},
    };
    const char *name = text_after(word, "kmem:");
    for (size_t index = 0; index < MK_COUNT_OF(events); index++) {
        *rest = text_after(name ? name : word, events[index].name);
        if (*rest && (**rest == '\0' || text_is_space(**rest))) {
            return &events[index];
        }
    }
    return NULL;
}

static const char *word_end(const char *word)
{
    while (*word != '\0' && !text_is_space(*word)) {
        word++;
    }
    return word;
}

/* The line's event, if it is one of ours, and where its fields start. */
static const event *find_event(const char *line, const char **rest)
{
    const event *found = event_named(line, rest);
    bool after_time = false;
    for (const char *word = line; !found && *word != '\0';) {
        const char *end = word_end(word);
        bool has_colon = end[-1] == ':';
        if (after_time && has_colon && !text_is_digit(*word)) {
            /* Whatever follows another event's name is that event's own text. */
            return event_named(word, rest);
        }
        after_time = has_colon && (text_is_digit(*word) || *word == ':');
        word = text_skip_spaces(end);
    }
    return found;
}

static bool recognises(const char *line)
{
    const char *rest;
    return find_event(line, &rest) != NULL;
}

static void take_field(const char *word, const char *name, const char **value)
{
    const char *found = text_after(word, name);
    *value = found && !*value ? found : *value;
}

static fields read_fields(char *rest, bool of_pages)
{
    fields found = {0};
    for (const char *word; (word = text_next_word(&rest));) {
        take_field(word, of_pages ? "page=" : "ptr=", &found.pointer);
        take_field(word, "pfn=", &found.frame);
        take_field(word, "bytes_req=", &found.size);
        take_field(word, "order=", &found.order);
        take_field(word, "gfp_flags=", &found.flags);
    }
    return found;
}

/* Older kernels pad "(null)" with spaces, which leaves the value empty. */
static bool read_pointer(trace_builder *builder, const char *word, uint64_t *address)
{
    if (word && text_find(word, "ptrval")) {
        return trace_refuse(builder,
                            "the kernel hid its pointers as %.20s: boot it with "
                            "no_hash_pointers, and record again",
                            word);
    }
    *address = 0;
    return (word && (*word == '\0' || text_equal_nocase(word, "(null)") ||
                     text_equal_nocase(word, "(nil)"))) ||
           trace_number(builder, "pointer", word, 16, address);
}

/* __GFP_ZEROTAGS is another flag. */
static bool asks_for_zeros(const char *flags)
{
    static const char name[] = "__GFP_ZERO";
    for (; flags && (flags = text_find(flags, name)); flags++) {
        if (flags[sizeof name - 1] == '\0' || flags[sizeof name - 1] == '|') {
            return true;
        }
    }
    return false;
}

static bool apply_to_bytes(trace_builder *builder, const event *kind, const fields *found)
{
    uint64_t address = 0;
    uint64_t size_bytes = 0;
    if (!read_pointer(builder, found->pointer, &address)) {
        return false;
    }
    if (!kind->allocates) {
        return trace_free(builder, address);
    }
    return trace_number(builder, "bytes_req", found->size, 10, &size_bytes) &&
           (address == 0 ||
            trace_allocate(builder, address, size_bytes, asks_for_zeros(found->flags)));
}

/* The frame number names a block where there is one, since hashed pointers can collide. A failed
 * allocation has no page, and a frame of 0 or of all ones. */
static bool apply_to_pages(trace_builder *builder, const event *kind, const fields *found)
{
    bool has_frame = found->frame && *found->frame != '\0';
    uint64_t page = 0;
    uint64_t frame = 0;
    uint64_t order = 0;
    if (((found->pointer || !has_frame) && !read_pointer(builder, found->pointer, &page)) ||
        (has_frame && !trace_number(builder, "pfn", found->frame, 0, &frame))) {
        return false;
    }
    uint64_t id = has_frame ? frame : page;
    if (!kind->allocates) {
        return trace_free(builder, id);
    }
    if (!trace_number(builder, "order", found->order, 10, &order)) {
        return false;
    }
    if (order >= 64) {
        return trace_refuse(builder, "the order %llu is above 63", (unsigned long long)order);
    }
    bool failed = frame == UINT64_MAX || (page == 0 && frame == 0);
    return failed || trace_allocate_pages(builder, id, UINT64_C(1) << order);
}

static bool parse(trace_builder *builder, char *line)
{
    const char *rest;
    const event *kind = find_event(line, &rest);
    if (!kind || kind->of_pages != builder->page_events) {
        return true;
    }
    fields found = read_fields(line + (rest - line), kind->of_pages);
    return kind->of_pages ? apply_to_pages(builder, kind, &found)
                          : apply_to_bytes(builder, kind, &found);
}

const trace_format trace_ftrace_format = {"ftrace", recognises, parse, true};
