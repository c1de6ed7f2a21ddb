/* What the files of this folder share. Commands outside it use command.h. */
#ifndef KSHELL_SHELL_SESSION_H
#define KSHELL_SHELL_SESSION_H

#include "shell/shell.h"

#define SHELL_PROMPT "kshell> "

enum {
    SHELL_SCRIPT_DEPTH_LIMIT = 8 /* scripts that run each other */
};

typedef struct shell_session {
    shell_config config;
    const shell_command *running;
    const shell_file *scripts[SHELL_SCRIPT_DEPTH_LIMIT]; /* those in progress, outermost first */
    size_t script_depth;
    size_t error_count;
    bool command_failed;
    bool any_failed;
    bool catching;    /* under `catch`, where a failure is what is wanted */
    bool interrupted; /* until the next prompt */
    bool exiting;
} shell_session;

extern shell_session session;

/* The commands that are part of the shell itself. */
extern const shell_command help_command, ls_command, run_command, catch_command, pause_command,
    exit_command;

/* Finds the command, checks the number of its arguments, and runs it. */
void shell_dispatch(const char *name, shell_arguments *arguments);

void shell_run_script(const shell_file *script);

/* Fails the running command as Ctrl-C does, and skips all that was to follow it. */
void shell_interrupt(void);

const char *shell_command_names(size_t index);

/* Fails the running command where it gives NULL. */
const shell_command *shell_find_command(const char *name);

void shell_forget_handles(void);

#endif
