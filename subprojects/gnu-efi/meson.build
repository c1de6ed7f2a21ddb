# Locates the system's gnu-efi, which has no pkg-config file.
project('gnu-efi', meson_version: '>=1.0.0')

fs = import('fs')
prefix = get_option('root')

include = prefix / 'include/efi'
if not fs.is_file(include / 'efi.h')
  error('no @0@/efi.h: install the package gnu-efi, or configure with -Dkernel=disabled'
        .format(include))
endif

# For each of gnu-efi's architectures: the start file, the linker script, and the libraries that
# hold the self-relocation, memcpy and memset.
parts = {}
foreach name, directories : {
  'x86_64': ['lib', 'lib64'],
  'ia32': ['lib32', 'lib'],
}
  foreach directory : directories
    place = prefix / directory
    start = place / 'crt0-efi-@0@.o'.format(name)
    if name not in parts and fs.is_file(start)
      parts += {name: {
        'start': start,
        'libraries': [place / 'libgnuefi.a', place / 'libefi.a'],
        'script': place / 'elf_@0@_efi.lds'.format(name),
      }}
    endif
  endforeach
  if name not in parts
    error('no crt0-efi-@0@.o under @1@: install the package gnu-efi'.format(name, prefix))
  endif
endforeach
