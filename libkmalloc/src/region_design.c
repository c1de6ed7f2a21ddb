/* region behind the common heap interface. */
#include <memkit/base/heap_design.h>
#include <memkit/kmalloc.h>

MK_DEFINE_HEAP_DESIGN(region);
