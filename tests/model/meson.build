# Each folder adds rows of NAME: {'sources': files(...), 'libraries': ['pmm', ...]}. A model test
# is a plain C program that takes the number of steps as its optional argument.
model_tests = {}
subdir('pmm')
subdir('heap')
subdir('slub')
subdir('paging')

# The suite `long` runs each from another seed, for this many steps.
long_steps = {
  'heap': 10000,
  'memory-map': 400000,
  'paging': 5000,
  'pmm': 300000,
  'slub': 400000,
  'space': 6000,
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
