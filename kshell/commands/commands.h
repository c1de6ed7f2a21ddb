/* The kernel's commands. */
#ifndef KSHELL_COMMANDS_COMMANDS_H
#define KSHELL_COMMANDS_COMMANDS_H

#include "shell/shell.h"

#define COMMAND(group, name) extern const shell_command name##_command;
#include "commands/table.def"
#undef COMMAND

extern const shell_table_row command_table[];

/* The guided tour, which is built into the kernel so that every boot has it. */
extern const shell_file tour_file;

#endif
