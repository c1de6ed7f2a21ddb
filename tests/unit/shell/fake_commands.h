/* The shell's own commands, and a few that show what the shell made of their arguments. */
#ifndef TESTS_UNIT_SHELL_FAKE_COMMANDS_H
#define TESTS_UNIT_SHELL_FAKE_COMMANDS_H

#include "shell/shell.h"

/*   say WORD...        prints each word in brackets, and the value of an option to= first
 *   take ADDR SIZE     makes a handle
 *   drop ADDR          marks a handle as freed
 *   where ADDR         prints the address
 *   pick FRUIT         chooses among apple, apricot and banana
 *   spin               works until Ctrl-C, or for a short while */
extern const shell_table_row fake_commands[];

#endif
