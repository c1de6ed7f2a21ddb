bench_pmm = executable(
  'bench-pmm', 'main.c', files('../../../host/memkit/input.c'),
  c_args: '-D_GNU_SOURCE',
  include_directories: include_directories('../../../host/memkit'),
  dependencies: [pmm_dep, support_dep, dependency('liblzma')],
)
