multiboot_sources = files('kernel.c', 'memory.c')
multiboot_include = [base_include]
foreach name : ['pmm', 'paging', 'kmalloc']
  multiboot_sources += libraries[name]['sources']
  multiboot_include += libraries[name]['include']
endforeach

multiboot_objects = static_library(
  'multiboot', multiboot_sources,
  c_args: library_args + ['-m32', '-march=i686', '-mgeneral-regs-only', '-fno-pie'],
  include_directories: multiboot_include,
  override_options: ['b_sanitize=none', 'b_coverage=false', 'b_lto=false'],
  pic: false,
)
multiboot_kernel = custom_target(
  input: [files('kernel.ld'), multiboot_objects],
  output: 'multiboot.elf',
  command: [
    find_program('ld'), '-m', 'elf_i386', '--gc-sections', '-z', 'noexecstack', '-o', '@OUTPUT@',
    '-T', '@INPUT@',
  ],
  build_by_default: true,
)
