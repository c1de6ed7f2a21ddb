# The shell on a fake console, with fake commands. The fuzzer uses these too.
shell_test_sources = [shell_sources, files('fake_commands.c', 'fake_console.c')]
shell_test_include = [shell_include, include_directories('.')]

unit_tests += {
  'shell': {
    'sources': [shell_test_sources, files('test_editor.c', 'test_handles.c', 'test_lines.c')],
    'include': shell_test_include,
    'dependencies': [support_dep],
  },
}
