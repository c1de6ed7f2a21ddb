fs = import('fs')
font_file = get_option('font')
if font_file == ''
  foreach folder : ['/usr/share/consolefonts', '/usr/share/kbd/consolefonts', '/usr/lib/kbd/consolefonts']
    foreach name : ['spleen-8x16.psfu.gz', 'spleen-8x16.psfu']
      if fs.is_file(folder / name)
        font_file = folder / name
      endif
    endforeach
  endforeach
endif
if font_file == ''
  error('The console font is missing: install fonts-spleen, or give -Dfont=.../spleen-8x16.psfu')
endif

kshell_sources += files('console.c', 'keyboard.c', 'screen.c', 'serial.c')
kshell_sources += custom_target(
  'font', input: font_file, output: 'font.c',
  command: [find_program('make_font.py'), '@INPUT@', '@OUTPUT@'],
)
