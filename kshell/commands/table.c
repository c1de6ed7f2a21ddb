#include "commands/commands.h"

const shell_table_row command_table[] = {
#define COMMAND(group, name) {group, &name##_command},
#include "commands/table.def"
    {NULL, NULL},
};
