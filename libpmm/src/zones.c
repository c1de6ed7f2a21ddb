/* Binary searches of the zones. */
#include "instance.h"

const pmm_zone *mk_pmm_zone_near_page(const mk_pmm *pmm, uint64_t page)
{
    const pmm_zone *zone = pmm->zones;
    for (size_t count = pmm->zone_count; count > 1; count -= count / 2) {
        zone += zone[count / 2].first_page <= page ? count / 2 : 0;
    }
    return zone;
}

const pmm_zone *mk_pmm_zone_near_index(const mk_pmm *pmm, size_t index)
{
    const pmm_zone *zone = pmm->zones;
    for (size_t count = pmm->zone_count; count > 1; count -= count / 2) {
        zone += zone[count / 2].design_index <= index ? count / 2 : 0;
    }
    return zone;
}
