/* libslub over a fixed buffer: the heap, a named cache, and a double free that does no harm. */
#include <memkit/slub.h>
#include <stdio.h>

typedef struct task {
    int id;
    char name[28];
} task;

static void report(void *context, const mk_fault *fault)
{
    printf("caught: %s\n", mk_fault_name(fault->kind));
    ++*(int *)context;
}

static bool use_a_cache(mk_slub_cpu *cpu)
{
    mk_cache *tasks = NULL;
    mk_cache_config config = {.name = "task", .object_bytes = sizeof(task)};
    if (mk_cache_create(cpu, &config, &tasks) != MK_OK) {
        return false;
    }
    task *first = mk_cache_zalloc(cpu, tasks);
    mk_cache_free(cpu, tasks, first);
    return first && mk_cache_destroy(cpu, tasks) == MK_OK;
}

int main(void)
{
    int fault_count = 0;
    static char buffer[1024 * 1024];
    static char metadata[128 * 1024]; /* at least mk_slub_metadata_size(&config) */
    mk_slub_config config = {.heap = {.buffer = buffer, .buffer_bytes = sizeof buffer}};
    config.heap.hooks = (mk_hooks){.fault = report, .context = &fault_count};
    mk_slub *slub = NULL;
    if (mk_slub_init(metadata, sizeof metadata, &config, &slub) != MK_OK) {
        return 1;
    }
    mk_slub_cpu *cpu = mk_slub_first_cpu(slub);
    void *block = mk_slub_alloc(cpu, 100);
    printf("100 bytes: %zu usable\n", mk_slub_usable_size(cpu, block));
    mk_slub_free(cpu, block);
    mk_slub_free(cpu, block); /* reported, and ignored */

    return use_a_cache(cpu) && fault_count == 1 && mk_slub_check(cpu, NULL) == MK_OK ? 0 : 1;
}
