subdir('paging')
