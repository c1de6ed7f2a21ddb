/* The commands that steer the shell itself. */
#include "shell/keys.h"
#include "shell/session.h"

static void run_ls(shell_arguments *arguments)
{
    (void)arguments;
    for (size_t index = 0; index < session.config.file_count; index++) {
        const shell_file *file = &session.config.files[index];
        kprintf("%10zu  %s\n", file->size_bytes, file->name);
    }
}

const shell_command ls_command = {
    .name = "ls",
    .summary = "list the files, with their sizes in bytes",
    .details = "Files come with the boot: see the --file option of memkit boot.",
    .example = "ls",
    .run = run_ls,
};

static void run_run(shell_arguments *arguments)
{
    const shell_file *script = shell_find_file(arguments->words[0]);
    if (script) {
        shell_run_script(script);
    }
}

const shell_command run_command = {
    .name = "run",
    .usage = "FILE",
    .summary = "run the commands in a file",
    .details = "All of them run, even after one fails. Ctrl-C stops the script. A line that\n"
               "starts with '## ' is printed, and other comments are not.",
    .example = "run tour",
    .least_arguments = 1,
    .most_arguments = 1,
    .completions = {shell_file_names},
    .run = run_run,
};

static void run_catch(shell_arguments *arguments)
{
    /* A mistyped name is the script's own mistake, not the failure that it waits for. */
    const shell_command *command = shell_find_command(arguments->words[0]);
    if (!command) {
        return;
    }
    if (command == &catch_command) {
        shell_usage_error();
        return;
    }
    shell_arguments rest = {.count = arguments->count - 1};
    for (size_t index = 0; index < rest.count; index++) {
        rest.words[index] = arguments->words[index + 1];
    }
    size_t errors_before = session.error_count;
    bool was_catching = session.catching;
    session.catching = true;
    shell_dispatch(command->name, &rest);
    session.catching = was_catching;
    if (session.error_count == errors_before) {
        shell_error("%s was expected to fail, and did not", command->name);
    }
}

const shell_command catch_command = {
    .name = "catch",
    .usage = "COMMAND...",
    .summary = "run a command that is meant to fail",
    .details = "Its error is shown after 'caught: ', and does not count against the exit\n"
               "status. If the command succeeds, catch fails.",
    .example = "alloc 64; free %-1; catch free %-1",
    .least_arguments = 1,
    .most_arguments = SHELL_WORD_LIMIT,
    .completions = {shell_command_names},
    .run = run_catch,
};

static void run_pause(shell_arguments *arguments)
{
    (void)arguments;
    if (!console_is_attended() || session.config.script) {
        return;
    }
    kprintf("(press a key to go on, or Ctrl-C to stop)");
    uint8_t key = keys_read();
    kprintf("\n");
    if (key == KEY_CANCEL || key == KEY_END_OF_INPUT) {
        shell_interrupt();
    }
}

const shell_command pause_command = {
    .name = "pause",
    .summary = "wait for a key, if somebody is there",
    .details = "It does nothing under -c, --script or piped input.",
    .example = "meminfo; pause; pages",
    .run = run_pause,
};

static void run_exit(shell_arguments *arguments)
{
    (void)arguments;
    session.exiting = true;
}

const shell_command exit_command = {
    .name = "exit",
    .summary = "power off",
    .details = "Ctrl-D on an empty line does the same. The exit status is 1 if any command\n"
               "has failed, and otherwise 0.",
    .example = "exit",
    .run = run_exit,
};
