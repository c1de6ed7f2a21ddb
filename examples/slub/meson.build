test('example-slub', executable('example-slub', 'main.c', dependencies: slub_dep),
     suite: 'examples')
