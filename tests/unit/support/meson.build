unit_tests += {
  'support': {
    'sources': files('test_format.c', 'test_lines.c', 'test_replay.c', 'test_text.c', 'test_trace.c'),
    'dependencies': [support_dep],
    'c_args': ['-D_POSIX_C_SOURCE=200809L'],
  },
}
