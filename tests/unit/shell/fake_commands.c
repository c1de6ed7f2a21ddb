#include "fake_commands.h"

#include <memkit/base/bits.h>

#include "shell/handles.h"
#include "shell/session.h"

static void run_say(shell_arguments *arguments)
{
    const char *option = shell_take_option(arguments, "to");
    if (option) {
        kprintf("%s: ", option);
    }
    for (const char *const *word = arguments->words; *word; word++) {
        kprintf("[%s]", *word);
    }
}

static void run_take(shell_arguments *arguments)
{
    static const shell_owner owner = {"fake", NULL};
    uintptr_t address = 0;
    size_t size_bytes = 0;
    if (shell_parse_address(arguments->words[0], &address) &&
        shell_parse_size(arguments->words[1], "size", &size_bytes) && shell_reserve_handle()) {
        shell_add_handle(&owner, address, size_bytes);
        kprintf("%zu\n", size_bytes);
    }
}

static void run_drop(shell_arguments *arguments)
{
    uintptr_t address = 0;
    shell_handle *handle = NULL;
    if (shell_parse_handle(arguments->words[0], &address, &handle)) {
        handle = handle ? handle : shell_live_handle_around(address);
        if (handle) {
            handle->live = false;
        } else {
            shell_error("nothing is there");
        }
    }
}

static void run_where(shell_arguments *arguments)
{
    uintptr_t address = 0;
    if (shell_parse_address(arguments->words[0], &address)) {
        kprintf("0x%llx\n", (unsigned long long)address);
    }
}

static const char *fruit_names(size_t index)
{
    static const char *const names[] = {"apple", "apricot", "banana"};
    return index < MK_COUNT_OF(names) ? names[index] : NULL;
}

static void run_pick(shell_arguments *arguments)
{
    size_t index = 0;
    if (shell_choose(arguments->words[0], "fruit", fruit_names, &index)) {
        kprintf("%s\n", fruit_names(index));
    }
}

static void run_spin(shell_arguments *arguments)
{
    (void)arguments;
    kprintf("spinning");
    for (int round = 0; round < 3; round++) {
        shell_interrupted();
    }
}

#define FAKE(word, arguments, least, most, names)       \
    (&(const shell_command){.name = #word,              \
                            .usage = (arguments),       \
                            .summary = "a fake",        \
                            .example = #word,           \
                            .least_arguments = (least), \
                            .most_arguments = (most),   \
                            .completions = {names},     \
                            .run = run_##word})

const shell_table_row fake_commands[] = {
    {"Fake", FAKE(say, "WORD...", 0, SHELL_WORD_LIMIT, NULL)},
    {"Fake", FAKE(take, "ADDR SIZE", 2, 2, NULL)},
    {"Fake", FAKE(drop, "ADDR", 1, 1, NULL)},
    {"Fake", FAKE(where, "ADDR", 1, 1, NULL)},
    {"Fake", FAKE(pick, "FRUIT", 1, 1, fruit_names)},
    {"Fake", FAKE(spin, NULL, 0, 0, NULL)},
    {"Shell", &help_command},
    {"Shell", &ls_command},
    {"Shell", &run_command},
    {"Shell", &catch_command},
    {"Shell", &pause_command},
    {"Shell", &exit_command},
    {NULL, NULL},
};
