# Built into each kernel, and for the host by the unit tests and the fuzzer.
shell_include = include_directories('..', '../../loader')
shell_sources = files(
  'arguments.c', 'builtins.c', 'complete.c', 'editor.c', 'errors.c', 'handles.c', 'help.c',
  'keys.c', 'names.c', 'shell.c', 'split.c',
)
