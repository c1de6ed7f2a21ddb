/* First-fit heap. The layout is in blocks.h, and the search in fit.h. */
#include "fit_engine.h"

MK_ALWAYS_INLINE engine_traits traits(void)
{
    return (engine_traits){.step_pages = 16};
}

DEFINE_FIT_CALLS(firstfit)

size_t mk_firstfit_header_size(const mk_firstfit *heap)
{
    return ((const block_heap *)heap)->header_bytes;
}
