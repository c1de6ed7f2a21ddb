subdir('kmalloc')
subdir('paging')
subdir('joined')
