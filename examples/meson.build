subdir('paging')
subdir('joined')
