/* The heap designs by name, for programs that let their user choose one. */
#ifndef SUPPORT_HEAPS_H
#define SUPPORT_HEAPS_H

#include <memkit/heap.h>

/* Room for a table with a row for each design. */
#define HEAPS_MAX 8

/* The designs in order, the default first; NULL past the last. */
const mk_heap_design *heaps_at(size_t index);

/* The design of that name, in either case, or NULL. */
const mk_heap_design *heaps_find(const char *name);

typedef struct heap_names {
    char text[HEAPS_MAX * 12];
} heap_names;

/* "slub, arena, ...", for messages. Use it within one expression: heaps_names().text. */
heap_names heaps_names(void);

#endif
