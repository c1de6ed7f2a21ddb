/* Verifies that buddy's tree agrees with itself, so that it is safe to search. */
#include "buddy.h"

static uint64_t sizes_of(const pmm_tree *tree, unsigned level, size_t index)
{
    bool exists = index < node_count(tree->index_count, level) && is_open(tree, level, index);
    return exists ? node_at(tree, level, index)[SIZES] : 0;
}

/* The invariant that a node breaks, or NULL. */
static const char *examine_node(const pmm_tree *tree, unsigned level, size_t index)
{
    const uint64_t *node = node_at(tree, level, index);
    unsigned own_order = FANOUT_SHIFT * level;
    uint64_t below[FANOUT_SHIFT * (MAX_LEVELS - 1)];
    uint64_t sizes = sizes_in(node[WHOLE]) << own_order;
    if (node[WHOLE] == UINT64_MAX) {
        return "free buddies are merged";
    }
    mk_memset(below, 0, own_order * sizeof below[0]);
    for (size_t child = 0; level != 0 && child < FANOUT; child++) {
        uint64_t child_sizes = sizes_of(tree, level - 1, index * FANOUT + child);
        if (child_sizes != 0 && (node[WHOLE] & child_bit(child))) {
            return "no free block lies inside another";
        }
        sizes |= child_sizes;
        for (; child_sizes != 0; child_sizes &= child_sizes - 1) {
            below[mk_lowest_bit(child_sizes)] |= child_bit(child);
        }
    }
    if (mk_memcmp(below, &node[BELOW], own_order * sizeof below[0]) != 0) {
        return "a node knows which children have each size";
    }
    return sizes == node[SIZES] ? NULL : "a node's mask has exactly the sizes below it";
}

/* Children come first, so a parent can trust their masks. */
mk_status mk_pmm_buddy_check(mk_pmm *pmm, mk_damage *damage)
{
    const pmm_tree *tree = &pmm->tree;
    for (unsigned level = 0; level <= tree->top; level++) {
        size_t count = node_count(tree->index_count, level);
        for (size_t index = 0; index < count; index++) {
            if (!is_open(tree, level, index)) {
                index |= level == 0 ? FANOUT - 1 : 0;
                continue;
            }
            const char *broken = examine_node(tree, level, index);
            if (broken) {
                size_t first = index << (FANOUT_SHIFT * level) << FANOUT_SHIFT;
                return mk_damaged(damage, broken, address_of(place_of_index(pmm, first)));
            }
        }
    }
    return MK_OK;
}
