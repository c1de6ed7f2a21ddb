slub_sources = files(
  'src/array.c', 'src/budget.c', 'src/cache.c', 'src/check.c', 'src/classes.c', 'src/depot.c', 'src/descriptor.c',
  'src/design.c', 'src/heap.c', 'src/instance.c', 'src/misuse.c', 'src/reclaim.c', 'src/slab.c',
  'src/stats.c', 'src/walk.c',
)
slub_include = include_directories('include')
slub_library = static_library(
  'memkit-slub', slub_sources,
  c_args: library_args,
  include_directories: slub_include,
  dependencies: base_dep,
  build_by_default: not meson.is_subproject(),
  install: not meson.is_subproject(),
)
slub_dep = declare_dependency(
  link_with: slub_library, include_directories: slub_include, dependencies: base_dep,
)
meson.override_dependency('memkit-slub', slub_dep)
libraries += {'slub': {'sources': slub_sources, 'include': slub_include, 'dependency': slub_dep}}

if not meson.is_subproject()
  install_subdir('include/memkit', install_dir: get_option('includedir'))
  pkgconfig.generate(slub_library, description: 'Object caches and the slub heap')
endif
