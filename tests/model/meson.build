# Each folder adds rows of NAME: {'sources': files(...), 'libraries': ['pmm', ...]}. A model test
# is a plain C program that takes the number of steps as its optional argument.
model_tests = {}
subdir('pmm')
subdir('heap')
subdir('slub')
subdir('paging')

# The suite `long` runs each from another seed, for this many steps.
long_steps = {
  'heap': 20000,
  'memory-map': 1000000,
  'paging': 20000,
  'pmm': 600000,
  'slub': 1000000,
  'space': 20000,
}

foreach name, row : model_tests
  dependencies = [test_common_dep]
  foreach library : row['libraries']
    dependencies += libraries[library]['dependency']
  endforeach
  program = executable('model-' + name, row['sources'], dependencies: dependencies)
  test('model-' + name, program, suite: 'model', timeout: 300)
  test('model-' + name + '-long', program, args: long_steps.get(name, 20000).to_string(),
       env: {'MEMKIT_SEED': '2'}, suite: 'long', timeout: 900)
endforeach
