/* Messages on standard error, written without allocating. */
#include <dlfcn.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "shim.h"

void say(const char *format, ...)
{
    char line[1024] = "memkit: ";
    size_t length = strlen(line);
    va_list arguments;
    va_start(arguments, format);
    format_buffer_v(line + length, sizeof line - length - 1, format, arguments);
    va_end(arguments);
    length = strlen(line);
    line[length++] = '\n';
    (void)!write(STDERR_FILENO, line, length);
}

/* As FILE+OFFSET, which addr2line takes. */
site_text describe_site(const void *site)
{
    site_text result;
    Dl_info found;
    if (dladdr(site, &found) && found.dli_fname) {
        format_buffer(result.text, sizeof result.text, "%s+0x%" PRIxPTR, found.dli_fname,
                      (uintptr_t)site - (uintptr_t)found.dli_fbase);
    } else {
        format_buffer(result.text, sizeof result.text, "%p", site);
    }
    return result;
}

void report_fault(void *context, const mk_fault *fault)
{
    (void)context;
    if (fault->kind == MK_FAULT_LEAK) {
        leaks_consider(fault);
        return;
    }
    if (fault->kind == MK_FAULT_FOREIGN_POINTER) {
        mapped_diagnose((void *)(uintptr_t)fault->address);
    }
    bool is_damage = fault->kind == MK_FAULT_OVERRUN || fault->kind == MK_FAULT_UNDERRUN ||
                     fault->kind == MK_FAULT_WRITE_AFTER_FREE;
    bool is_pointer =
        fault->kind == MK_FAULT_FOREIGN_POINTER || fault->kind == MK_FAULT_INTERIOR_POINTER;
    say("%s %s0x%" PRIx64 " (%s)", mk_fault_name(fault->kind), is_pointer ? "" : "of ",
        fault->address, fault->allocator);
    if (is_damage) {
        say("  byte %td of a block of %zu is damaged", fault->offset, fault->size_bytes);
    } else if (fault->size_bytes) {
        say("  the block has %zu bytes", fault->size_bytes);
    }
    if (fault->allocated_at) {
        say("  allocated at %s", describe_site(fault->allocated_at).text);
    }
    if (fault->freed_at) {
        say("  freed at %s", describe_site(fault->freed_at).text);
    }
    abort();
}
