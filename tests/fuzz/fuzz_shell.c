/* The shell survives any bytes, typed or as a script. The fake console checks what it prints. */
#include "fake_commands.h"
#include "fake_console.h"
#include "fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes)
{
    /* A file that runs itself several times over would take exponential time, so this one is not
     * the input. */
    static const char again[] = "say again; run again\n";
    static const shell_file files[] = {{"again", again, sizeof again - 1}, {"empty", "", 0}};
    shell_config config = {fake_commands, files, MK_COUNT_OF(files), NULL};
    fake_console_start(data, size_bytes, size_bytes % 2);
    shell_main(&config);

    config.script = &(shell_file){"script", (const void *)data, size_bytes};
    fake_console_start("", 0, true);
    shell_main(&config);
    return 0;
}
