boot_info_dep = declare_dependency(include_directories: include_directories('.'))

# Where the loaders and the kernels are installed, and where `memkit` looks for them.
boot_install_dir = get_option('libdir') / 'memkit'
