foreach name, source : {'example-kmalloc': 'main.c', 'example-guard': 'guard.c'}
  test(name, executable(name, source, dependencies: kmalloc_dep), suite: 'examples')
endforeach
