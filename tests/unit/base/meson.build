base_tests = files('test_bits.c', 'test_page_store.c', 'test_sparse.c')
unit_tests += {
  'base': {'sources': base_tests, 'dependencies': []},
  'base-plain-c': {'sources': base_tests, 'dependencies': [], 'c_args': ['-DMK_PLAIN_C']},
}
