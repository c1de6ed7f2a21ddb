subdir('memkit')
subdir('malloc')
