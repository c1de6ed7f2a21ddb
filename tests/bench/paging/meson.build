bench_paging = executable(
  'bench-paging', 'main.c', dependencies: [paging_dep, bench_dep, test_common_dep],
)
