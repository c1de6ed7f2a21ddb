test('example-paging', executable('example-paging', 'main.c', dependencies: paging_dep),
     suite: 'examples')
