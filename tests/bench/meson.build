bench_dep = declare_dependency(
  link_with: static_library('bench', 'bench.c', c_args: '-D_GNU_SOURCE', dependencies: support_dep),
  include_directories: include_directories('.'),
  dependencies: support_dep,
)

subdir('heap')
subdir('malloc')
subdir('pmm')
subdir('paging')
