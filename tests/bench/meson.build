subdir('pmm')
