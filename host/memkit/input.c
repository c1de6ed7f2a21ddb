#include "input.h"

#include <errno.h>
#include <lzma.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "commands.h"

#define FIRST_CAPACITY ((size_t)1 << 16)

/* Each step returns NULL, or the cause of its failure. */
static const char too_large[] = "larger than the limit of 2 GiB";
static const char no_memory[] = "not enough memory to read it";

/* Makes room for at least one more byte. One byte past the limit is how an excess shows. */
static const char *make_room(input_file *file, size_t *capacity)
{
    if (file->size_bytes < *capacity) {
        return NULL;
    }
    if (*capacity > INPUT_MAX_BYTES) {
        return too_large;
    }
    size_t wanted = *capacity >= INPUT_MAX_BYTES / 2 ? INPUT_MAX_BYTES + 1 : *capacity * 2;
    wanted = wanted ? wanted : FIRST_CAPACITY;
    unsigned char *data = realloc(file->data, wanted);
    if (!data) {
        return no_memory;
    }
    file->data = data;
    *capacity = wanted;
    return NULL;
}

static const char *read_stream(FILE *stream, input_file *file)
{
    struct stat facts;
    if (fstat(fileno(stream), &facts) == 0 && (uintmax_t)facts.st_size > INPUT_MAX_BYTES) {
        return too_large;
    }
    size_t capacity = 0;
    do {
        const char *problem = make_room(file, &capacity);
        if (problem) {
            return problem;
        }
        file->size_bytes +=
            fread(file->data + file->size_bytes, 1, capacity - file->size_bytes, stream);
    } while (file->size_bytes == capacity);
    return ferror(stream) ? strerror(errno) : NULL;
}

static const char *xz_problem(lzma_ret result)
{
    switch (result) {
    case LZMA_OK:
    case LZMA_STREAM_END:
        return NULL;
    case LZMA_BUF_ERROR:
        return "the xz data is cut short";
    case LZMA_MEM_ERROR:
    case LZMA_MEMLIMIT_ERROR:
        return no_memory;
    default:
        return "the xz data is damaged";
    }
}

static const char *unpack(const input_file *packed, input_file *file)
{
    lzma_stream stream = LZMA_STREAM_INIT;
    lzma_ret result = lzma_stream_decoder(&stream, INPUT_MAX_BYTES, LZMA_CONCATENATED);
    stream.next_in = packed->data;
    stream.avail_in = packed->size_bytes;
    size_t capacity = 0;
    const char *problem = NULL;
    while (result == LZMA_OK && !(problem = make_room(file, &capacity))) {
        stream.next_out = file->data + file->size_bytes;
        stream.avail_out = capacity - file->size_bytes;
        result = lzma_code(&stream, LZMA_FINISH);
        file->size_bytes = capacity - stream.avail_out;
    }
    lzma_end(&stream);
    if (file->size_bytes > INPUT_MAX_BYTES) {
        return too_large;
    }
    return problem ? problem : xz_problem(result);
}

static bool is_xz(const input_file *file)
{
    static const unsigned char magic[] = {0xFD, '7', 'z', 'X', 'Z', 0};
    return file->size_bytes >= sizeof magic && memcmp(file->data, magic, sizeof magic) == 0;
}

bool input_read(const char *path, input_file *file)
{
    *file = (input_file){0};
    FILE *stream = strcmp(path, "-") == 0 ? stdin : fopen(path, "rb");
    const char *problem = stream ? read_stream(stream, file) : strerror(errno);
    if (stream && stream != stdin) {
        fclose(stream);
    }
    if (!problem && is_xz(file)) {
        input_file packed = *file;
        *file = (input_file){0};
        problem = unpack(&packed, file);
        input_release(&packed);
    }
    if (problem) {
        complain("%s: %s", path, problem);
        input_release(file);
    }
    return !problem;
}

void input_release(input_file *file)
{
    free(file->data);
    *file = (input_file){0};
}
