test('example-joined', executable('example-joined', 'main.c', dependencies: [pmm_dep, slub_dep]),
     suite: 'examples')
