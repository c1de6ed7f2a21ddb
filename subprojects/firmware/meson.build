# Says where the system keeps firmware for QEMU. Nothing has to be there while building: `memkit`
# reads the descriptors each time it boots, and the U-Boot tests skip without their images.
project('firmware', meson_version: '>=1.0.0')

descriptor_path = ':'.join(get_option('descriptors'))
u_boot_directory = get_option('u_boot')
