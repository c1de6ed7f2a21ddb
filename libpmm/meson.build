pmm_include = include_directories('include')
pmm_sources = files(
  'src/buddy.c', 'src/buddy_check.c', 'src/check.c', 'src/firstfit.c', 'src/firstfit_check.c',
  'src/init.c', 'src/memory_map.c', 'src/page_cache.c', 'src/pmm.c', 'src/source.c',
  'src/states.c', 'src/stats.c', 'src/walk.c', 'src/zones.c',
)

pmm_library = static_library(
  'memkit-pmm', pmm_sources,
  c_args: library_args,
  include_directories: pmm_include,
  dependencies: base_dep,
  build_by_default: not meson.is_subproject(),
  install: not meson.is_subproject(),
)
pmm_dep = declare_dependency(
  link_with: pmm_library, include_directories: pmm_include, dependencies: base_dep,
)
meson.override_dependency('memkit-pmm', pmm_dep)
libraries += {'pmm': {'sources': pmm_sources, 'include': pmm_include, 'dependency': pmm_dep}}

if not meson.is_subproject()
  install_subdir('include/memkit', install_dir: get_option('includedir'))
  pkgconfig.generate(pmm_library, description: 'Freestanding physical page allocators')
endif
