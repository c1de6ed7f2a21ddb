/* Recognises a trace's format, and feeds its lines to that format's parser. */
#include "trace.h"

#include "lines.h"
#include "text.h"
#include "trace_builder.h"

#define PROGRESS_LINES 4096

typedef struct reading {
    trace_builder builder;
    const trace_environment *environment;
    line_reader lines;
    char *buffer; /* one chunk */
    bool line_is_cut;
} reading;

static bool report_progress(reading *state)
{
    const trace_environment *environment = state->environment;
    if (state->lines.number % PROGRESS_LINES != 0 || !environment->progress ||
        environment->progress(environment->context, state->lines.offset, state->lines.size_bytes)) {
        return true;
    }
    trace_refuse(&state->builder, "interrupted");
    state->builder.status = TRACE_STOPPED;
    return false;
}

/* The next line that is neither blank nor a comment. NULL at the end, and after a failure. */
static char *next_line(reading *state)
{
    while (state->builder.status == TRACE_OK) {
        line_status status = lines_next(&state->lines, state->buffer, TRACE_MAX_LINE_LENGTH + 1);
        state->builder.line = state->lines.number;
        if (status == LINE_END || !report_progress(state)) {
            break;
        }
        if (status == LINE_NOT_TEXT) {
            trace_refuse(&state->builder, "not text: a trace is plain text, or compressed by xz");
            break;
        }
        char *line = text_trim(state->buffer);
        state->line_is_cut = status == LINE_TOO_LONG && !text_find(line, "#");
        if (state->line_is_cut || (*line != '\0' && *line != '#')) {
            return line;
        }
    }
    return NULL;
}

/* The format of the first line that has one: tools put headings of their own above ftrace events.
 */
static const trace_format *recognise(reading *state)
{
    static const trace_format *const formats[] = {&trace_native_format, &trace_mtrace_format,
                                                  &trace_ftrace_format};
    for (const char *line; (line = next_line(state));) {
        for (size_t index = 0; index < MK_COUNT_OF(formats); index++) {
            if (formats[index]->recognises(line)) {
                return formats[index];
            }
        }
    }
    return NULL;
}

static void parse_lines(reading *state, const trace_format *format)
{
    trace_builder *builder = &state->builder;
    for (char *line; (line = next_line(state));) {
        if (!format) {
            trace_refuse(builder,
                         "not a trace: '%.40s' is no native or mtrace operation, and no line is an "
                         "ftrace kmem event",
                         line);
        } else if (format->skips_unknown_lines && !format->recognises(line)) {
            continue;
        } else if (state->line_is_cut) {
            trace_refuse(builder, "the line is longer than %zu bytes", TRACE_MAX_LINE_LENGTH);
        } else {
            format->parse(builder, line);
        }
    }
    if (builder->status == TRACE_OK && builder->resize_line != 0) {
        builder->line = builder->resize_line;
        trace_refuse(builder, "the file ends before the '>' line of this resize");
    }
}

static void read_file(reading *state)
{
    trace_builder *builder = &state->builder;
    trace *result = builder->result;
    line_reader start = state->lines;
    const trace_format *format = recognise(state);
    bool is_ftrace = format == &trace_ftrace_format;
    bool wants_pages = builder->page_events;

    state->lines = start;
    parse_lines(state, format);
    if (is_ftrace && result->operation_count == 0 && !wants_pages) {
        builder->page_events = true;
        state->lines = start;
        parse_lines(state, format);
    }
    if (builder->status == TRACE_OK && result->operation_count == 0) {
        builder->line = 0;
        trace_refuse(builder, "the trace has no %s",
                     is_ftrace && wants_pages ? "mm_page_alloc events" : "operations");
    }
    result->format_name = format ? format->name : NULL;
    result->of_pages = !builder->has_bytes;
}

trace_status trace_read(const void *data, size_t size_bytes, bool page_events,
                        const trace_environment *environment, trace *result, trace_error *error)
{
    paged_array empty = {.source = environment->memory};
    *result = (trace){.largest_alignment = 1, .operations = empty};
    reading state = {
        .builder = {.result = result,
                    .error = error,
                    .page_events = page_events,
                    .blocks = empty,
                    .buckets = empty},
        .environment = environment,
        .buffer = pages_get(&environment->memory, PAGED_CHUNK_PAGES),
    };
    if (state.buffer) {
        lines_start(&state.lines, data, size_bytes);
        read_file(&state);
        pages_put(&environment->memory, state.buffer, PAGED_CHUNK_PAGES);
    } else {
        trace_out_of_memory(&state.builder);
    }
    paged_release(&state.builder.blocks);
    paged_release(&state.builder.buckets);
    if (state.builder.status != TRACE_OK) {
        trace_release(result);
    }
    return state.builder.status;
}

void trace_release(trace *recorded)
{
    paged_release(&recorded->operations);
    recorded->operation_count = 0;
}
