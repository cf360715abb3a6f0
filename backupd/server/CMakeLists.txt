# Turns the files of the web page into string literals for pages.c.
file(GLOB assets CONFIGURE_DEPENDS ../web/*.html ../web/*.css ../web/*.js ../web/*.svg)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${assets})
set(lines "")
foreach(asset ${assets})
  get_filename_component(name ${asset} NAME)
  file(READ ${asset} bytes HEX)
  string(REGEX REPLACE "(..)" "\\\\x\\1" bytes "${bytes}")
  string(APPEND lines "ASSET(\"${name}\", \"${bytes}\")\n")
endforeach()
file(CONFIGURE OUTPUT ${PROJECT_BINARY_DIR}/generated/backupd/server/asset_list.h
     CONTENT "${lines}" @ONLY)

add_executable(backupd main.c)
target_link_libraries(backupd PRIVATE server)

set(packaging ${PROJECT_SOURCE_DIR}/packaging)
install(TARGETS backupd)
configure_file(${packaging}/backupd.8 backupd.8 @ONLY)
install(FILES ${CMAKE_CURRENT_BINARY_DIR}/backupd.8 DESTINATION ${CMAKE_INSTALL_MANDIR}/man8)
install(FILES ${packaging}/backupd.service DESTINATION lib/systemd/system)
install(FILES ${packaging}/backupd.sysusers DESTINATION lib/sysusers.d RENAME harrow.conf)
install(FILES ${packaging}/backupd.conf DESTINATION ${CMAKE_INSTALL_DATADIR}/harrow)
install(PROGRAMS ${packaging}/examples/notify-mail ${packaging}/examples/heartbeat
        DESTINATION ${CMAKE_INSTALL_DATADIR}/harrow/examples)
