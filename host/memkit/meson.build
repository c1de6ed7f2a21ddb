subdir('boot')

memkit_sources = files(
  'input.c',
  'main.c',
)

memkit_dependencies = [
  base_dep,
  boot_dep,
  dependency('liblzma'),
]

memkit = executable(
  'memkit', memkit_sources,
  c_args: ['-D_GNU_SOURCE', '-DMEMKIT_VERSION="@0@"'.format(meson.project_version())],
  dependencies: memkit_dependencies,
  install: true,
)

# Tells the program that its loaders and kernels are in the build tree.
configure_file(output: 'uninstalled', configuration: {})
