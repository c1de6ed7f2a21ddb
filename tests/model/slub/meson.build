model_tests += {'slub': {'sources': files('model.c'), 'libraries': ['slub']}}
