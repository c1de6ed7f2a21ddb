test('example-pmm', executable('example-pmm', 'main.c', dependencies: pmm_dep), suite: 'examples')
