bench_pmm = executable(
  'bench-pmm', 'main.c', c_args: '-D_GNU_SOURCE', dependencies: [bench_dep, pmm_dep],
)
