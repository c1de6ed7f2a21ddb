/* Handles: %1, %2, ... stand for what the user has allocated.
 *
 * A number is never given twice. A freed handle is remembered, with its allocator, until the table
 * needs the room. A pointer to a handle is good until the next shell_reserve_handle. */
#ifndef KSHELL_SHELL_HANDLES_H
#define KSHELL_SHELL_HANDLES_H

#include <memkit/status.h>

enum {
    SHELL_HANDLE_LIMIT = 65536 /* live at once */
};

typedef struct shell_handle shell_handle;

/* An allocator, as `free` and `allocs` see it. It stays in place for good. */
typedef struct shell_owner {
    const char *name;
    /* Frees `address`, which was worked out from `handle` but need not be its start, and the
     * handle may have been freed before. Reports misuse through shell_error, and never frees what
     * is not the live handle's own. Returns whether that is now gone. */
    bool (*release)(const shell_handle *handle, uintptr_t address);
} shell_owner;

struct shell_handle {
    const shell_owner *owner;
    uintptr_t address;
    size_t size_bytes;
    uint32_t number;
    bool live;
};

/* Makes room for one more handle, or fails the command. Call it before allocating. */
bool shell_reserve_handle(void);

/* Records an allocation and prints "%N = 0xADDRESS  ". The caller ends the line. */
shell_handle *shell_add_handle(const shell_owner *owner, uintptr_t address, size_t size_bytes);

/* Prints "%N = 0xADDRESS  " once more. */
void shell_print_handle(const shell_handle *handle);

/* The handles that are remembered, oldest first; NULL for the index after the last. */
shell_handle *shell_handle_at(size_t index);

/* The live handle whose bytes include `address`, or NULL. Linear in the handles. */
shell_handle *shell_live_handle_around(uintptr_t address);

/* The newest handle that starts at `address`, live or not, or NULL. Linear in the handles. */
shell_handle *shell_latest_handle_at(uintptr_t address);

/* As shell_parse_address. `*handle` is the one that the word names, or NULL for a number. */
bool shell_parse_handle(const char *word, uintptr_t *address, shell_handle **handle);

#endif
