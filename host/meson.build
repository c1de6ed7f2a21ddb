subdir('memkit')
subdir('malloc')

if wanted['kernel']
  # What `memkit boot` needs, and so all that `./run` builds.
  bootable = [memkit]
  foreach programs : [loaders, get_variable('kernels', {})]
    foreach unused, program : programs
      bootable += program
    endforeach
  endforeach
  alias_target('bootable', bootable)
endif
