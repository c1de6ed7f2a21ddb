/* The kernel's commands. */
#ifndef KSHELL_COMMANDS_COMMANDS_H
#define KSHELL_COMMANDS_COMMANDS_H

#include "shell/shell.h"

/* In the order of `help`, ending in NULL. */
extern const shell_command *const command_table[];

/* The guided tour, which is built into the kernel so that every boot has it. */
extern const shell_file tour_file;

#endif
