# The suite `long` runs only when it is asked for: meson test --suite long
add_test_setup('default', exclude_suites: ['long'], is_default: true)

subdir('common')
subdir('unit')
subdir('model')
subdir('reuse')
subdir('fuzz')
if wanted['host']
  subdir('host')
  subdir('shim')
  subdir('bench')
endif
if wanted['host'] and wanted['kernel']
  subdir('boot')
endif
