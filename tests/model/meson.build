# Each folder adds rows of NAME: {'sources': files(...), 'libraries': ['pmm', ...]}. A model test
# is a plain C program that takes the number of steps as its optional argument.
model_tests = {}
subdir('pmm')
subdir('heap')
subdir('slub')
subdir('paging')

foreach name, row : model_tests
  dependencies = [test_common_dep]
  foreach library : row['libraries']
    dependencies += libraries[library]['dependency']
  endforeach
  program = executable('model-' + name, row['sources'], dependencies: dependencies)
  test('model-' + name, program, suite: 'model', timeout: 300)
endforeach
