#include "feed.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

void feed_read(line_feed *feed)
{
    line_reader *reader = &feed->reader;
    reader->size_bytes -= reader->offset;
    memmove(feed->bytes, feed->bytes + reader->offset, reader->size_bytes);
    reader->offset = 0;
    ssize_t count = read(STDIN_FILENO, feed->bytes + reader->size_bytes,
                         sizeof(feed->bytes) - reader->size_bytes);
    if (count > 0) {
        reader->size_bytes += (size_t)count;
    } else if (count == 0 || (errno != EINTR && errno != EAGAIN)) {
        feed->ended = true;
    }
    if (!feed->has_encoding) {
        lines_start(reader, feed->bytes, reader->size_bytes);
    }
}

static size_t unit_bytes(const line_reader *reader)
{
    return reader->encoding == LINES_UTF8 ? 1 : 2;
}

/* The byte, or the 16 bits of UTF-16, at `offset`. */
static unsigned unit_at(const line_reader *reader, size_t offset)
{
    const unsigned char *bytes = reader->data + offset;
    return reader->encoding == LINES_UTF8           ? bytes[0]
           : reader->encoding == LINES_UTF16_LITTLE ? bytes[0] | (unsigned)bytes[1] << 8
                                                    : bytes[1] | (unsigned)bytes[0] << 8;
}

/* Takes a line if all of it is here, or if no more of it can be. */
static bool take_line(line_feed *feed, char *line, size_t capacity, bool *is_whole)
{
    line_reader *reader = &feed->reader;
    size_t unit = unit_bytes(reader);
    line_reader ahead = *reader;
    ahead.size_bytes -= (ahead.size_bytes - ahead.offset) % unit;
    if (feed->after_return && ahead.offset < ahead.size_bytes) {
        feed->after_return = false;
        reader->offset = ahead.offset += unit_at(reader, ahead.offset) == '\n' ? unit : 0;
    }
    if (ahead.offset == ahead.size_bytes || lines_next(&ahead, line, capacity) == LINE_END) {
        return false;
    }
    unsigned last = unit_at(reader, ahead.offset - unit);
    *is_whole = last == '\n' || last == '\r' || feed->ended;
    if (!*is_whole && reader->size_bytes - reader->offset < sizeof(feed->bytes)) {
        return false;
    }
    feed->after_return = last == '\r';
    feed->has_encoding = true;
    reader->offset = ahead.offset;
    return true;
}

feed_status feed_next(line_feed *feed, char *line, size_t capacity)
{
    bool is_whole;
    bool was_skipping;
    do {
        if (!take_line(feed, line, capacity, &is_whole)) {
            return feed->ended ? FEED_END : FEED_EMPTY;
        }
        was_skipping = feed->skipping;
        feed->skipping = !is_whole;
    } while (was_skipping);
    for (char *cursor = line; *cursor; cursor++) {
        if ((unsigned char)*cursor < ' ' || *cursor == '\x7f') {
            *cursor = *cursor == '\t' ? ' ' : '?';
        }
    }
    return FEED_LINE;
}
