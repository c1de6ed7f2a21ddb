#include "heaps.h"

#include <memkit/base/bits.h>
#include <memkit/kmalloc.h>
#include <memkit/slub.h>

#include "format.h"
#include "text.h"

static const mk_heap_design *const designs[] = {
    &mk_slub_design,   &mk_arena_design, &mk_firstfit_design,
    &mk_region_design, &mk_pow2_design,  &mk_tlsf_design,
};

_Static_assert(MK_COUNT_OF(designs) <= HEAPS_MAX, "raise HEAPS_MAX");

const mk_heap_design *heaps_at(size_t index)
{
    return index < MK_COUNT_OF(designs) ? designs[index] : NULL;
}

const mk_heap_design *heaps_find(const char *name)
{
    for (size_t index = 0; index < MK_COUNT_OF(designs); index++) {
        if (text_equal_nocase(designs[index]->name, name)) {
            return designs[index];
        }
    }
    return NULL;
}

heap_names heaps_names(void)
{
    heap_names names;
    size_t length = 0;
    for (size_t index = 0; index < MK_COUNT_OF(designs) && length < sizeof names.text; index++) {
        length += format_buffer(names.text + length, sizeof names.text - length, "%s%s",
                                index != 0 ? ", " : "", designs[index]->name);
    }
    return names;
}
