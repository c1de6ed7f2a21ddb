#ifndef LOADER_ARCHITECTURE_H
#define LOADER_ARCHITECTURE_H

/* An argument rather than a build flag, so that one host program can test both. */
typedef enum loader_architecture {
    LOADER_X86_64,
    LOADER_I386,
} loader_architecture;

static inline const char *loader_architecture_name(loader_architecture architecture)
{
    return architecture == LOADER_X86_64 ? "x86_64" : "i386";
}

#endif
