model_tests += {
  'heap': {'sources': files('model.c', 'subject.c'), 'libraries': ['kmalloc', 'slub']},
}
