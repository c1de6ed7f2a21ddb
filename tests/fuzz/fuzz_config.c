/* memkit.conf is refused with a message that names it, or gives whole paths and names. */
#include <string.h>

#include "config.h"
#include "fuzz.h"

static void parse(const uint8_t *data, size_t size_bytes, loader_architecture architecture)
{
    static loader_config config;
    loader_failure failure;
    failure.message[0] = '\0';
    config_init(&config, architecture);
    if (!config_parse(&config, data, size_bytes, &failure)) {
        REQUIRE(strstr(failure.message, CONFIG_PATH));
        return;
    }
    REQUIRE(config.kernel[0] != '\0' && strlen(config.kernel) < sizeof config.kernel);
    REQUIRE(config.file_count <= CONFIG_MAX_FILES);
    for (const config_file *file = config.files; file != config.files + config.file_count; file++) {
        REQUIRE(file->path[0] != '\0' && strlen(file->path) < sizeof file->path);
        REQUIRE(file->name[0] != '\0' && strlen(file->name) < sizeof file->name);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size_bytes)
{
    parse(data, size_bytes, LOADER_X86_64);
    parse(data, size_bytes, LOADER_I386);
    return 0;
}
